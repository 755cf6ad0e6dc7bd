"""These are the coefficients of the explicit Runge-Kutta pairs.

The two by Dormand and Prince are DOPRI5 and DOP853 of Hairer, Nørsett and Wanner, with the values that SciPy has.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from clrt_cert.numerics.balls import Array

Weights = Sequence[Sequence[float]]  # each row weighs the slopes of a step, and leaves out its trailing zeros


@dataclass(frozen=True)
class Tableau:
    """A step takes a slope at its start, and one for each of the `stages`. The last stage is the step's end."""

    order: int  # the estimated error shrinks with this power of the step's length
    stability: float  # a step is stable while h·|∂f/∂x| is below about this
    stages: Weights
    errors: Weights  # the estimate, and perhaps one of lower order that tempers it
    corrections: Weights = ()  # for interpolation, the terms beyond Hermite's cubic
    extra_stages: Weights = ()  # which only those need

    @cached_property
    def slope_count(self) -> int:
        """A step that is interpolated takes this many slopes."""
        return 1 + len(self.stages) + len(self.extra_stages)

    @cached_property
    def stage_weights(self) -> list[Array]:
        """Each stage, and then each extra one, has a weight for every slope before it."""
        return [_padded([row], count)[0] for count, row in enumerate([*self.stages, *self.extra_stages], 1)]

    @cached_property
    def error_weights(self) -> Array:
        """These are [estimate, slope]."""
        return _padded(self.errors, 1 + len(self.stages))

    @cached_property
    def interpolation_weights(self) -> Array:
        """These are [power − 1, slope], for the change as a polynomial in the part θ of the step that has passed."""
        (change,) = _padded(self.stages[-1:], self.slope_count)
        first, last = np.eye(self.slope_count)[[0, len(self.stages)]]
        terms = [change, first - change, 2 * change - first - last, *_padded(self.corrections, self.slope_count)]
        weights = np.zeros((len(terms), self.slope_count))
        basis = Polynomial([1])  # in turn θ, θ(1 − θ), θ²(1 − θ), and so on
        for index, term in enumerate(terms):
            basis *= Polynomial([1, -1] if index % 2 else [0, 1])
            weights[: index + 1] += np.outer(basis.coef[1:].astype(float), term)
        return weights


def _padded(rows: Weights, length: int) -> Array:
    padded = np.zeros((len(rows), length))
    for index, row in enumerate(rows):
        padded[index, : len(row)] = row
    return padded


# fmt: off
CLASSICAL = Tableau(
    order=4,
    stability=2.8,
    stages=((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    errors=((0, 0, 0, 1 / 6, -1 / 6),),
)

DOPRI5 = Tableau(
    order=5,
    stability=3.3,
    stages=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    errors=((71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),),
    corrections=(
        (-1.1270175653862835, 0, 2.675424484351598, -5.685526961588504, 3.5219323679207912, -1.7672812570757455,
         2.382468931778144),
    ),
)

DOP853 = Tableau(
    order=8,
    stability=6.4,
    stages=(
        (0.05260015195876773,),
        (0.0197250569845379, 0.0591751709536137),
        (0.02958758547680685, 0, 0.08876275643042054),
        (0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792),
        (0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242),
        (0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125),
        (0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328, -0.015319437748624402,
         0.008273789163814023),
        (0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671, 20.154067550477894,
         -43.48988418106996),
        (0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843, 21.230051448181193, 15.279233632882423,
         -33.28821096898486, -0.020331201708508627),
        (-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927, -18.52006565999696,
         22.739487099350505, 2.4936055526796523, -3.0467644718982196),
        (2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188, 27.94888452941996,
         -2.8589982771350235, -8.87285693353063, 12.360567175794303, 0.6433927460157636),
        (0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
         0.3111643669578199, -0.1521609496625161, 0.20136540080403034, 0.04471061572777259),
    ),
    errors=(
        (0.01312004499419488, 0, 0, 0, 0, -1.2251564463762044, -0.4957589496572502, 1.6643771824549864,
         -0.35032884874997366, 0.3341791187130175, 0.08192320648511571, -0.022355307863886294),
        (-0.18980075407240762, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
         -0.4226823213237919, -0.1521609496625161, 0.20136540080403034, 0.02265179219836082),
    ),
    corrections=(
        (-8.428938276109013, 0, 0, 0, 0, 0.5667149535193777, -3.0689499459498917, 2.38466765651207, 2.117034582445028,
         -0.871391583777973, 2.2404374302607883, 0.6315787787694688, -0.08899033645133331, 18.148505520854727,
         -9.194632392478356, -4.436036387594894),
        (10.427508642579134, 0, 0, 0, 0, 242.28349177525817, 165.20045171727028, -374.5467547226902,
         -22.113666853125306, 7.733432668472264, -30.674084731089398, -9.332130526430229, 15.697238121770845,
         -31.139403219565178, -9.35292435884448, 35.81684148639408),
        (19.985053242002433, 0, 0, 0, 0, -387.0373087493518, -189.17813819516758, 527.8081592054236, -11.57390253995963,
         6.8812326946963, -1.0006050966910838, 0.7777137798053443, -2.778205752353508, -60.19669523126412,
         84.32040550667716, 11.99229113618279),
        (-25.69393346270375, 0, 0, 0, 0, -154.18974869023643, -231.5293791760455, 357.6391179106141, 93.40532418362432,
         -37.45832313645163, 104.0996495089623, 29.8402934266605, -43.53345659001114, 96.32455395918828,
         -39.17726167561544, -149.72683625798564),
    ),
    extra_stages=(
        (0.056167502283047954, 0, 0, 0, 0, 0, 0.25350021021662483, -0.2462390374708025, -0.12419142326381637,
         0.15329179827876568, 0.00820105229563469, 0.007567897660545699, -0.008298),
        (0.03183464816350214, 0, 0, 0, 0, 0.028300909672366776, 0.053541988307438566, -0.05492374857139099, 0, 0,
         -0.00010834732869724932, 0.0003825710908356584, -0.00034046500868740456, 0.1413124436746325),
        (-0.42889630158379194, 0, 0, 0, 0, -4.697621415361164, 7.683421196062599, 4.06898981839711, 0.3567271874552811,
         0, 0, 0, -0.0013990241651590145, 2.9475147891527724, -9.15095847217987),
    ),
)
# fmt: on
