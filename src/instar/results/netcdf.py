"""`results.nc`: the one file from which results are reopened.

Arrays are ordinary netCDF variables, written by xarray; one named "group/name" goes in that group. All else
(summaries, tables, inputs, and the arrays' exact labels) is in the variable `instar/record`: a NumPy zip
archive of one JSON text and the tables' numeric columns, read with pickles forbidden.
"""

from __future__ import annotations

import io
import json
import re
from collections import defaultdict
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
        groups = _Groups()
        record = {
            "title": results.title,
            "provenance": provenance,
            "summaries": plain(results.summaries, keep_nan=True),
            "inputs": results.inputs,
            "tables": {name: pack_table(table, blocks) for name, table in results.tables.items()},
            "arrays": {name: groups.add(name, array) for name, array in results.arrays.items()},
        }
        archive = io.BytesIO()
        np.savez(archive, np.frombuffer(json.dumps(record).encode(), np.uint8), *blocks, allow_pickle=False)
        data = np.frombuffer(archive.getbuffer(), np.uint8)
        compressed = {"zlib": True, "complevel": 1, "shuffle": False}
        groups.variables[_RECORD_GROUP]["record"] = xr.Variable("record_byte", data, encoding=compressed)
        groups.write(file)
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


class _Groups:
    """Arrays laid out as netCDF groups. A dimension is shared where its labels agree, and else numbered (`year_2`)."""

    def __init__(self) -> None:
        self.variables: dict[str, dict[str, xr.Variable]] = defaultdict(dict)
        self._taken: dict[str, set[str]] = defaultdict(set, {"": {_RECORD_GROUP}})
        self._dimensions: dict[tuple[Any, ...], tuple[str, dict[str, Any]]] = {}

    def add(self, name: str, array: xr.DataArray) -> dict[str, Any]:
        """Give an array its place. Returns what `_read` needs to make it again exactly."""
        *parents, leaf = map(_netcdf_name, name.split("/"))
        group = "/".join(parents)
        stored, coords = {}, {}
        for dim in array.dims:
            stored[dim], labels = self._dimension(group, array, str(dim))
            if labels:
                coords[str(dim)] = labels

        def add(wanted: str, variable: xr.Variable) -> dict[str, Any]:
            dims = [stored[dim] for dim in variable.dims]
            return self._put(group, self._free_name(group, wanted), dims, variable)

        values = add(leaf, array.variable)
        for label, variable in array.coords.variables.items():
            if label not in array.dims:
                coords[str(label)] = add(str(label), variable)
        return {"name": plain(array.name), "values": values, "coords": coords}

    def write(self, file: h5netcdf.File) -> None:
        for group, variables in sorted(self.variables.items()):
            # `to_netcdf` would import Dask's scheduler, to share a lock that a file in memory does not need.
            store = xr.backends.H5NetCDFStore(file, group=group or None, mode="a", lock=False)
            xr.Dataset(variables).dump_to_store(store)

    def _dimension(self, group: str, array: xr.DataArray, dim: str) -> tuple[str, dict[str, Any]]:
        labels = array.coords.variables.get(dim)
        content = None if labels is None else repr((labels.dtype, labels.values.tolist(), labels.attrs))
        key = (group, dim, array.sizes[dim], content)
        if key not in self._dimensions:
            name = self._free_name(group, dim)
            self._dimensions[key] = name, {} if labels is None else self._put(group, name, [name], labels)
        return self._dimensions[key]

    def _free_name(self, group: str, wanted: str) -> str:
        base, taken = _netcdf_name(wanted), self._taken[group]
        name = next(name for n in count(1) if (name := base if n == 1 else f"{base}_{n}") not in taken)
        taken.add(name)
        return name

    def _put(self, group: str, name: str, dims: list[str], variable: xr.Variable) -> dict[str, Any]:
        values = np.asarray(variable.values)
        entry = {
            "dims": list(variable.dims),
            "shape": values.shape,
            "dtype": str(values.dtype),
            "attrs": plain(variable.attrs, keep_nan=True),
        }
        encoding: dict[str, Any] = {}
        if values.dtype.kind in "OU":
            entry["text"] = values.ravel().tolist()
            text = [_NOT_STORABLE.sub("?", str(cell)) for cell in entry["text"]]
            values = np.array(text, dtype=str).reshape(values.shape)
        else:
            entry["path"] = f"/{group}/{name}" if group else f"/{name}"
            # Dates are stored as they are counted, so that they come back exactly.
            values = values.astype(np.int64) if values.dtype.kind in "Mm" else values
            encoding = {"fletcher32": bool(values.ndim and values.size), "_FillValue": None}
        attrs = {
            _netcdf_name(key): _NOT_STORABLE.sub("?", value)
            for key, value in variable.attrs.items()
            if isinstance(value, str) and value and not key.startswith("_")
        }
        self.variables[group][name] = xr.Variable(dims, values, attrs, encoding)
        return entry


def _netcdf_name(text: str) -> str:
    return re.sub(r"[^\w-]", "_", text) or "_"
