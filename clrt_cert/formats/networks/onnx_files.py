"""This opens an ONNX file, and reads its tensors. A weight in an external file must be within the same folder."""

from __future__ import annotations

import os
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from clrt_cert.errors import InputError
from clrt_cert.networks.activations import Array
from clrt_cert.networks.network import Network

from .builder import MAX_WEIGHTS, require_few_weights
from .onnx_graph import network_of_model

MAX_BYTES = 64 << 20
MOST_READ = 4 * MAX_WEIGHTS  # numbers in all tensors, of which an exporter may have made copies
WHOLE_TYPES = ("INT8", "INT16", "INT32", "INT64", "UINT8", "UINT16", "UINT32", "BOOL")
FLOAT_TYPES = ("FLOAT16", "FLOAT", "DOUBLE")


def read_onnx(given: Any, folder: Path) -> Network:
    """Return the network of a loaded model, or of the file with that path from the folder."""
    try:
        import onnx
        from google.protobuf.message import DecodeError
    except ImportError:
        raise InputError("reading an ONNX file needs the package onnx; install it with 'pip install onnx'") from None
    if isinstance(given, onnx.ModelProto):
        return network_of_model(given, Tensors(folder).read)
    name = os.fspath(given).replace("\\", "/")
    path = folder / name
    if "\0" in name or not path.is_file():
        raise InputError(f"there is no file {path}; a path is relative to the model's file")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"it is over {MAX_BYTES >> 20} MiB, and a network may have {MAX_WEIGHTS:,} weights at most"
            )
        model = onnx.ModelProto.FromString(path.read_bytes())
        if not (model.HasField("graph") and model.opset_import):
            raise DecodeError
        return network_of_model(model, Tensors(path.parent).read)
    except DecodeError:
        raise InputError(f"{path.name} is cut short, or is no ONNX file; export the network again") from None
    except OSError as error:
        raise InputError(f"{path.name} cannot be read ({error.strerror})") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


class Tensors:
    """This reads the constant tensors of a file in that folder, and counts their numbers."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.count = 0

    def read(self, tensor: Any) -> Array:
        """Return a tensor's exact values: as binary64 if they are floats, and else as whole numbers."""
        import onnx

        title = f"the tensor {tensor.name!r:.60}"
        kinds = {number: name for name, number in onnx.TensorProto.DataType.items()}
        if (kind := kinds.get(tensor.data_type, "unknown")) not in WHOLE_TYPES + FLOAT_TYPES:
            raise InputError(f"{title} has the type {kind}; export the network in float32 or float64")
        size = prod(max(1, length) for length in tensor.dims)
        require_few_weights(size)
        self.count += size
        if self.count > MOST_READ:
            require_few_weights(self.count)
        try:
            if tensor.data_location == onnx.TensorProto.EXTERNAL:
                length = prod(tensor.dims) * onnx.helper.tensor_dtype_to_np_dtype(tensor.data_type).itemsize
                content = self._external(title, {entry.key: entry.value for entry in tensor.external_data}, length)
                tensor = onnx.TensorProto(dims=tensor.dims, data_type=tensor.data_type, raw_data=content)
            array = onnx.numpy_helper.to_array(tensor)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(f"{title} is cut short, or does not fit its shape; export the network again") from None
        if np.isnan(array).any():
            raise InputError(f"{title} has a weight that is NaN; check the training and the export")
        return array.astype(float if kind in FLOAT_TYPES else np.int64)

    def _external(self, title: str, keys: dict[str, str], length: int) -> bytes:
        location = keys.get("location", "")
        path = (self.folder / location.replace("\\", "/")).resolve()
        if Path(location).is_absolute() or not path.is_relative_to(self.folder):
            raise InputError(
                f"{title} is stored in {location!r:.80}, which is outside the network's folder; move it in"
            )
        if not path.is_file():
            raise InputError(f"{title} is stored in {location!r:.80}, which is missing; copy it beside the network")
        offset = int(keys.get("offset", 0))
        if min(offset, length) < 0 or int(keys.get("length", length)) != length:
            raise ValueError
        with path.open("rb") as file:
            file.seek(offset)
            content = file.read(length)
        if len(content) < length:
            raise InputError(f"{title} is stored in {location!r:.80}, which is cut short; export the network again")
        return content
