"""A statement is a theorem in words. For a model in the core language these are the checker's own."""

from clrt_checker.api import Theorem, wording


class Statement:
    """Each method gives a phrase or some lines."""

    def __init__(self, theorem: Theorem) -> None:
        self.theorem = theorem

    def sentences(self) -> list[str]:
        """These lines state all of the theorem."""
        return list(wording.sentences(self.theorem))

    def caveat(self) -> str:
        """This ends the first line with what holds only for want of runs, if anything does."""
        return wording.caveat(self.theorem)

    def about_the_end(self) -> str:
        """This says what else one must know of the time to which the final bounds belong."""
        return wording.about_the_end(self.theorem)

    def final_bounds(self) -> list[str]:
        """These lines give the bounds of the variables at the end."""
        return list(wording.final_bounds(self.theorem))

    def endings(self) -> list[str]:
        """These lines say how runs may fail to last."""
        return wording.endings(self.theorem)

    def verdicts(self) -> list[str]:
        """These lines give each property with its verdict."""
        return list(wording.verdicts(self.theorem))

    def counterexample(self, name: str) -> list[str]:
        """These phrases give the counterexample to that property."""
        return list(wording.counterexample(self.theorem, name))
