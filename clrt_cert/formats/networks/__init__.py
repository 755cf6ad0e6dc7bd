"""The readers of a model's [networks]: ONNX files, lists of layers from Python, and the tables of a certificate."""
