"""Random ONNX graphs with each supported operator, in the forms in which the exporters write them."""

import numpy as np
from onnx import helper, numpy_helper


def graph(nodes, shape, constants=(), opset=13, kind=np.float32, result_shape=None, outputs=("y",), inputs=("x",)):
    code = helper.np_dtype_to_tensor_dtype(np.dtype(kind))
    own = helper.make_graph(
        nodes,
        "graph",
        [helper.make_tensor_value_info(name, code, shape) for name in inputs],
        [helper.make_tensor_value_info(name, code, result_shape) for name in outputs],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in dict(constants).items()],
    )
    return helper.make_model(own, opset_imports=[helper.make_opsetid("", opset)], ir_version=8)


class RandomGraph:
    """Between two steps the value is a row of `size` entries. `rows` has the earlier ones, for skip connections."""

    def __init__(self, rng, kind, opset):
        self.rng, self.kind, self.opset = rng, kind, opset
        self.nodes, self.constants = [], {}
        self.arguments = self.size = int(rng.integers(1, 6))
        self.value = "x"
        self.rows = [("x", self.size)]

    def constant(self, value):
        name = f"c{len(self.nodes)}_{len(self.constants)}"
        array = np.asarray(value)
        array = array.astype(self.kind if array.dtype.kind == "f" else np.int64)
        if self.rng.random() < 0.2:
            self.nodes.append(helper.make_node("Constant", [], [name], value=numpy_helper.from_array(array)))
        else:
            self.constants[name] = array
        return name

    def weights(self, *shape, low=None):
        return self.constant(self.rng.normal(size=shape) * 0.7 if low is None else self.rng.uniform(low, 2, shape))

    def node(self, operator, *more, first=(), **attributes):
        result = f"v{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, [*first, self.value, *more], [result], **attributes))
        self.value = result

    def with_axes(self, operator, axes):
        self.node(operator, self.constant(axes)) if self.opset >= 13 else self.node(operator, axes=axes)

    def gemm(self, size):
        is_transposed = int(self.rng.integers(2))
        weights = self.weights(size, self.size) if is_transposed else self.weights(self.size, size)
        factors = {key: float(self.rng.choice([1, 1, 0.5, -2])) for key in ("alpha", "beta")}
        bias = self.weights(*[(size,), (1, size), (1,)][self.rng.integers(3)])
        self.node("Gemm", weights, bias, transB=is_transposed, **factors)
        self.size = size

    def matmul(self, size):
        if self.rng.random() < 0.5:
            self.node("MatMul", self.weights(self.size, size))
        else:
            self.node("Transpose")
            self.node("MatMul", first=[self.weights(size, self.size)])
            self.node("Transpose", perm=[1, 0])
        self.size = size

    def conv(self, size):
        shape = [(1, 1, self.size), (self.size, 1, 1)][self.rng.integers(2)]
        self.node("Reshape", self.constant([0, *shape]))
        self.node("Conv", self.weights(size, *shape), self.weights(size), kernel_shape=shape[1:])
        self.node("Flatten") if self.rng.random() < 0.5 else self.with_axes("Squeeze", [2, 3])
        self.size = size

    def arithmetic(self, _):
        operator = str(self.rng.choice(["Add", "Sub", "Mul", "Div"]))
        other = self.weights(*[(), (self.size,), (1, self.size)][self.rng.integers(3)], low=0.5)
        self.node(operator, other) if operator == "Div" or self.rng.random() < 0.5 else self.node(
            operator, first=[other]
        )

    def normalization(self, _):
        statistics = [self.weights(self.size, low=low) for low in (None, None, None, 0.3)]
        self.node("BatchNormalization", *statistics, **({"epsilon": 0.01} if self.rng.random() < 0.5 else {}))

    def activation(self, _):
        choices = ["Relu", "Tanh", "Sigmoid", "Clip", "Neg", "Identity"]
        operator = str(self.rng.choice(choices + ["LeakyRelu", "Elu", "Softplus"] * (self.kind is np.float32)))
        if operator == "Clip" and self.opset < 11:
            self.node(operator, min=-0.5, max=0.8)
        elif operator == "Clip":
            self.node(operator, *(self.constant(end) if self.rng.random() < 0.7 else "" for end in (-0.5, 0.8)))
        else:
            has_alpha = operator in ("LeakyRelu", "Elu") and self.rng.random() < 0.6
            self.node(operator, **({"alpha": 0.3} if has_alpha else {}))

    def skip(self, _):
        name, size = self.rows[self.rng.integers(len(self.rows))]
        if size in (1, self.size):
            self.node(str(self.rng.choice(["Add", "Sub"])), name)
        else:
            self.node("Concat", self.weights(1, 1), first=[name], axis=1)
            self.size += size + 1

    def rearrangement(self, size):
        """The entries are doubled along a new axis, and then some are picked."""
        self.with_axes("Unsqueeze", [1])
        self.node("Add", self.weights(2, 1))
        self.node("Transpose", perm=[0, 2, 1])
        self.node("Reshape", self.constant([1, -1]))
        if self.opset >= 11 and self.rng.random() < 0.5:
            self.node("Slice", *map(self.constant, ([-1], [0], [1], [-2])))
        else:
            self.node("Gather", self.constant(self.rng.integers(0, 2 * self.size, size)), axis=1)
            self.size = size


def random_graph(rng):
    """The result has a model, its type of float and its number of arguments. onnxruntime has no Conv in float64."""
    is_double = rng.random() < 0.3
    own = RandomGraph(rng, *((np.float64, 17) if is_double else (np.float32, int(rng.choice([9, 11, 13, 18])))))
    steps = [own.gemm, own.matmul, own.arithmetic, own.normalization, own.skip, own.rearrangement]
    steps += [own.activation] * 3 + [own.conv] * (not is_double)
    for _ in range(rng.integers(1, 12)):
        steps[rng.integers(len(steps))](int(rng.integers(1, 6)))
        own.rows.append((own.value, own.size))
    outputs = list(dict.fromkeys([own.value, own.rows[-1 - (rng.random() < 0.2 and len(own.rows) > 2)][0]]))
    shape = ["batch" if rng.random() < 0.5 else 1, own.arguments]
    return graph(own.nodes, shape, own.constants, own.opset, own.kind, outputs=outputs), own.kind, own.arguments
