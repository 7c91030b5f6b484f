"""The arrays of an XDMF file: written out in it, or in a file of raw bytes or of HDF5."""

from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from kframework import Array

from .contents import Refused, check_count, package
from .decoding import numbers
from .source import NUMBER, Missing, Source, accessing, beside

# The only value that is read, for each attribute that changes what the numbers mean.
_PLAIN = {"ItemType": "uniform", "Compression": "raw", "Major": "row"}


def read_array(item: Element, source: Source) -> Array:
    for name, plain in _PLAIN.items():
        if (value := item.get(name, plain)).lower() != plain:
            raise Refused(f"it has an array whose {name} is {value}; save it from ParaView as .vtu")
    shape = [int(length) for length in item.attrib["Dimensions"].split()]
    storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
    if storage == "XML":
        values = numbers(text.encode())
        check_count("numbers in an array", prod(shape), len(values))
        source.claim(values.nbytes, "its arrays")  # many grids may refer to one
    elif storage == "HDF":
        name, _, dataset = text.rpartition(":")
        values = _from_hdf5(_companion(name, source), dataset, prod(shape), source)
    elif storage == "BINARY":
        values = _from_bytes(_companion(text, source), item, prod(shape), source)
    else:
        raise Refused(f"it has an array whose Format is {storage}; save it from ParaView as .vtu")
    return values.reshape(shape)


def _companion(name: str, source: Source) -> Path:
    try:
        return source.add(path := beside(source.path, name))
    except Missing:
        raise Refused(
            f"its arrays are in {path}, which is missing; keep the files together"
        ) from None


def _from_hdf5(path: Path, name: str, count: int, source: Source) -> Array:
    h5py = package("h5py", "XDMF with its arrays in HDF5")
    with accessing(path), h5py.File(path, "r") as file:
        dataset = file[name]
        source.add(Path(dataset.file.filename))  # a link may lead to another
        check_count("numbers in an array", count, dataset.size)
        # HDF5 fills in what was never written, and unpacks a whole chunk to get at any part of it.
        size = max(count, prod(dataset.chunks or ())) * max(NUMBER, dataset.dtype.itemsize)
        source.claim(size, f"the array {name} in {path.name}")
        return dataset[()]


def _from_bytes(path: Path, item: Element, count: int, source: Source) -> Array:
    kind = item.get("NumberType", item.get("DataType", "Float"))[0].lower()
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    dtype = np.dtype(f"{order}{kind}{item.get('Precision', 4)}")
    start = int(item.get("Seek", 0))
    held = max(source.files[path] - start, 0) // dtype.itemsize
    # With Seek, other arrays may follow it.
    check_count(
        f"numbers in {path.name}", count, min(held, count) if "Seek" in item.attrib else held
    )
    source.claim(NUMBER * count, f"the array in {path.name}")
    with accessing(path), path.open("rb") as file:
        file.seek(start)
        return np.frombuffer(file.read(count * dtype.itemsize), dtype)
