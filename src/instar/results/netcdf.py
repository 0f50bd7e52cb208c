"""`results.nc`: the one file from which results are reopened.

Arrays are ordinary netCDF variables; one named "group/name" goes in that group. Everything else (summaries,
tables, inputs, and the arrays' exact labels) is in the variable `instar/record`: a NumPy zip archive of one
JSON text and the tables' numeric columns, read with pickles forbidden.
"""

from __future__ import annotations

import io
import json
import re
from itertools import count
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from instar.inputs.problems import InputError, refuse
from instar.results.plain import plain
from instar.results.results import Results
from instar.results.tables import pack_table, unpack_table

FORMAT = 1
_FORMAT_ATTRIBUTE = "instar_format"
_RECORD_GROUP = "instar"
_NOT_STORABLE = re.compile(r"[\x00\ud800-\udfff]")


def to_netcdf(results: Results, provenance: dict[str, Any]) -> bytes:
    """The file's bytes. It is built in memory because HDF5 does not recover from a full disk."""
    buffer = io.BytesIO()
    blocks: list[np.ndarray] = []
    with h5netcdf.File(buffer, "w") as file:
        file.attrs[_FORMAT_ATTRIBUTE] = np.int32(FORMAT)
        file.attrs["title"] = _NOT_STORABLE.sub("?", results.title)
        file.attrs["created"] = provenance["created"]
        file.attrs["versions"] = json.dumps(provenance["versions"])
        file.attrs["summaries"] = json.dumps(plain(results.summaries))
        record_group = file.create_group(_RECORD_GROUP)
        writer = _ArrayWriter(file)
        record = {
            "title": results.title,
            "provenance": provenance,
            "summaries": plain(results.summaries, keep_nan=True),
            "inputs": results.inputs,
            "tables": {name: pack_table(table, blocks) for name, table in results.tables.items()},
            "arrays": {name: writer.write(name, array) for name, array in results.arrays.items()},
        }
        archive = io.BytesIO()
        np.savez(archive, np.frombuffer(json.dumps(record).encode(), np.uint8), *blocks, allow_pickle=False)
        data = np.frombuffer(archive.getbuffer(), np.uint8)
        record_group.dimensions["record_byte"] = data.size
        record_group.create_variable(
            "record", ("record_byte",), data=data, compression="gzip", compression_opts=1
        )
    return buffer.getvalue()


def from_netcdf(path: Path) -> tuple[Results, dict[str, Any]]:
    """The results in the file, and when and with which versions they were made."""
    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                return _read(file, path)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Damage surfaces as many kinds of error, from HDF5, zip and JSON.
            raise refuse(
                str(path),
                f"this file is damaged ({error}). Restore it from a copy, or run the analysis again.",
            ) from error


def is_results_file(path: Path) -> bool:
    """Whether Instar wrote this file."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            return _FORMAT_ATTRIBUTE in file.attrs
    except OSError:
        return False


def _read(file: h5py.File, path: Path) -> tuple[Results, dict[str, Any]]:
    if _FORMAT_ATTRIBUTE not in file.attrs:
        raise refuse(str(path), "this netCDF file was not written by Instar.")
    if (found := int(np.ravel(file.attrs[_FORMAT_ATTRIBUTE])[0])) > FORMAT:
        raise refuse(
            str(path),
            f"these results are in format {found}, and this version of Instar reads up to format {FORMAT}. "
            "Upgrade Instar to open them.",
        )
    with np.load(io.BytesIO(file[_RECORD_GROUP]["record"][...].tobytes()), allow_pickle=False) as archive:
        text, *blocks = (archive[f"arr_{i}"] for i in range(len(archive.files)))
    record = json.loads(text.tobytes())
    tables = {name: unpack_table(packed, blocks) for name, packed in record["tables"].items()}
    arrays = {
        name: xr.DataArray(
            _read_variable(file, layout["values"]),
            coords={label: _read_variable(file, entry) for label, entry in layout["coords"].items()},
            name=layout["name"],
            attrs=layout["values"]["attrs"],
        )
        for name, layout in record["arrays"].items()
    }
    results = Results(record["title"], record["summaries"], tables, arrays, record["inputs"])
    return results, record["provenance"]


def _read_variable(file: h5py.File, entry: dict[str, Any]) -> xr.Variable:
    values = np.array(entry["text"] if "text" in entry else file[entry["path"]][...]).astype(entry["dtype"])
    return xr.Variable(entry["dims"], values.reshape(entry["shape"]), entry["attrs"])


class _ArrayWriter:
    """Writes arrays, sharing a dimension where its labels agree and numbering it (`year_2`) where not."""

    def __init__(self, file: h5netcdf.File) -> None:
        self._file = file
        self._dimensions: dict[tuple[Any, ...], tuple[str, dict[str, Any]]] = {}

    def write(self, name: str, array: xr.DataArray) -> dict[str, Any]:
        *groups, leaf = name.split("/")
        group = self._file
        for part in map(_netcdf_name, groups):
            group = group.groups[part] if part in group.groups else group.create_group(part)
        stored, coords = {}, {}
        for dim in array.dims:
            stored[dim], labels = self._dimension(group, array, str(dim))
            if labels:
                coords[str(dim)] = labels

        def add(wanted: str, variable: xr.Variable) -> dict[str, Any]:
            dims = [stored[dim] for dim in variable.dims]
            return _write_variable(group, _free_name(group, wanted), dims, variable)

        values = add(leaf, array.variable)
        for label, variable in array.coords.variables.items():
            if label not in array.dims:
                coords[str(label)] = add(str(label), variable)
        return {"name": plain(array.name), "values": values, "coords": coords}

    def _dimension(self, group: h5netcdf.Group, array: xr.DataArray, dim: str) -> tuple[str, dict[str, Any]]:
        labels = array.coords.variables.get(dim)
        content = None if labels is None else repr((labels.dtype, labels.values.tolist(), labels.attrs))
        key = (group.name, dim, array.sizes[dim], content)
        if key not in self._dimensions:
            name = _free_name(group, dim)
            group.dimensions[name] = array.sizes[dim]
            entry = {} if labels is None else _write_variable(group, name, [name], labels)
            self._dimensions[key] = name, entry
        return self._dimensions[key]


def _netcdf_name(text: str) -> str:
    return re.sub(r"[^\w-]", "_", text) or "_"


def _free_name(group: h5netcdf.Group, wanted: str) -> str:
    base = _netcdf_name(wanted)
    taken = {*group.variables, *group.dimensions, *group.groups}
    return next(name for n in count(1) if (name := base if n == 1 else f"{base}_{n}") not in taken)


def _write_variable(
    group: h5netcdf.Group, name: str, dims: list[str], variable: xr.Variable
) -> dict[str, Any]:
    values = np.asarray(variable.values)
    entry = {
        "dims": list(variable.dims),
        "shape": values.shape,
        "dtype": str(values.dtype),
        "attrs": plain(variable.attrs, keep_nan=True),
    }
    if values.dtype.kind in "OU":
        entry["text"] = values.ravel().tolist()
        text = np.array([_NOT_STORABLE.sub("?", str(cell)) for cell in entry["text"]], dtype=object)
        stored = group.create_variable(name, dims, h5py.string_dtype(), data=text.reshape(values.shape))
    else:
        # netCDF has no booleans or dates.
        values = values.astype(
            {"b": np.int8, "M": np.int64, "m": np.int64}.get(values.dtype.kind, values.dtype)
        )
        stored = group.create_variable(name, dims, data=values, fletcher32=bool(values.ndim and values.size))
        entry["path"] = f"{group.name.rstrip('/')}/{name}"
    for key, value in variable.attrs.items():
        if isinstance(value, str) and value and not key.startswith("_"):
            stored.attrs[_netcdf_name(key)] = _NOT_STORABLE.sub("?", value)
    return entry
