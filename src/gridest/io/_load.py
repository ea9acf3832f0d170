"""Load a network from any format, which a file's content tells."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridest._support.arrays import listing
from gridest._support.text import decode
from gridest.errors import GridestWarning, InputError
from gridest.io._bundle import HEAD_BYTES, ZIP_MARK, Bundle
from gridest.io._cdf import is_cdf, read_cdf
from gridest.io._cgmes import is_cgmes, read_cgmes
from gridest.io._limits import MAX_TEXT_BYTES, MAX_XML_BYTES, read_within
from gridest.io._matpower import read_case
from gridest.io._matpower.limits import MAX_BYTES
from gridest.io._opendss import is_opendss, read_opendss
from gridest.io._psse import is_raw, read_raw
from gridest.io._pypower import read_dict
from gridest.io._ucte import is_ucte, read_ucte
from gridest.io._xiidm import is_xiidm, read_xiidm
from gridest.network import Network
from gridest.network._internal import BUNDLED_CASES, ieee13

_BUNDLED = ("ieee5", "ieee13", "ieee14", "ieee30", "ieee39", "ieee57", "ieee118", "ieee300")
_THREE_PHASE = "ieee13_3ph"
_TEXT_FORMATS = ((is_cdf, read_cdf), (is_raw, read_raw), (is_ucte, read_ucte))
_PSSE_SAVED = "FuP_pHyS"
_FORMATS = "MATPOWER, PSS/E RAW, IEEE CDF, CGMES, UCTE-DEF or XIIDM"


def load_case(source: str | os.PathLike[str] | Mapping[str, Any]) -> Network:
    """Load a bundled case, a model's file, zip or folder, or a PYPOWER dict.

    The content tells the format: MATPOWER (``.m`` or ``.mat``), PSS/E RAW 32 to 35, IEEE CDF, CGMES
    2.4.15 or 3.0, UCTE-DEF or XIIDM. The last three need the ``cgmes`` extra. A ``.m`` file is read
    by an interpreter for a small part of MATLAB, which can only do arithmetic on tables. An OpenDSS
    master file, which needs the ``opendss`` extra, gives a :class:`ThreePhaseNetwork`.

    Parameters
    ----------
    source : str, path or dict
        ``"ieee5"``, ``"ieee13"``, ``"ieee14"``, ``"ieee30"``, ``"ieee39"``, ``"ieee57"``,
        ``"ieee118"``, ``"ieee300"``, the three-phase ``"ieee13_3ph"``, or the file's path. As in
        MATPOWER, the ending may be left out.
        A dict has ``baseMVA``, ``bus``, ``gen`` and ``branch``, with MATPOWER's columns.

    Raises
    ------
    InputError
        If the file cannot be read, is no valid case, passes a limit on size, or has a statement
        that is not understood. The message names the file, and the line or the table's row.
    """
    if isinstance(source, Mapping):
        return read_dict(source)
    if isinstance(source, str) and source.lower() == _THREE_PHASE:
        return ieee13()
    try:
        network, notes = _read(_locate(source))
    except InputError as error:
        raise InputError(f"{source!s:.500}: {error}") from None
    except OSError as error:
        raise InputError(f"{source!s:.500}: cannot be read: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{source}: there is not enough memory to read it") from None
    for note in notes:
        warnings.warn(f"{source!s:.500}: {note}", GridestWarning, stacklevel=2)
    return network


def _read(path: Path) -> tuple[Network, list[str]]:
    files = _gather(path)
    data = next(iter(files.values()))
    if not _is_model(head := _head(data)):
        if is_opendss(path, head):
            return read_opendss(path)
        _refuse_other_formats(head)
        return read_case(data, path.stem), []
    with np.errstate(all="ignore"):  # What is not finite is reported by the table that gets it.
        return _read_model(files, path.stem)


def _is_model(head: str) -> bool:
    """Whether a text starts as one of the operators' formats does."""
    return is_cgmes(head) or is_xiidm(head) or any(tells(head) for tells, _ in _TEXT_FORMATS)


def _head(data: bytes) -> str:
    return decode(data[:HEAD_BYTES])


def _gather(path: Path) -> dict[str, bytes]:
    """A model's files. A zip or a folder holds those of CGMES, or one of another format."""
    bundle = Bundle(_is_model)
    if path.is_dir():
        if scripts := sorted(each.name for each in path.glob("*.[dD][sS][sS]")):
            masters = [name for name in scripts if "master" in name.lower()] or scripts
            raise InputError(
                f"this is a folder of OpenDSS files. Give the master: {listing(masters, 5)}"
            )
        bundle.add_folder(path)
    else:
        with path.open("rb") as file:
            start = file.read(HEAD_BYTES)
            head, zipped = decode(start), start.startswith(ZIP_MARK)
            large = zipped or is_cgmes(head) or is_xiidm(head)
            text = _is_model(head) or is_opendss(path, head)
            limit = MAX_XML_BYTES if large else MAX_TEXT_BYTES if text else MAX_BYTES
            data = read_within(file, limit, start)
        if not zipped:
            return {path.name: data}
        bundle.add_zip(data)
    files = {name: data for name, data in bundle.files.items() if is_cgmes(_head(data))}
    if not files and len(bundle.files) != 1:
        held = f"several models ({listing(bundle.files)})" if bundle.files else "no CGMES files"
        kind = "folder" if path.is_dir() else "zip"
        raise InputError(f"this is a {kind} with {held}. Give a model's own path")
    return files or bundle.files


def _read_model(files: dict[str, bytes], name: str) -> tuple[Network, list[str]]:
    data = next(iter(files.values()))
    for tells, read in _TEXT_FORMATS:
        if tells(_head(data)):
            if len(data) > MAX_TEXT_BYTES:
                raise InputError(f"the file passes the limit of {MAX_TEXT_BYTES >> 20} MiB")
            return read(decode(data), name)
    return read_xiidm(data, name) if is_xiidm(_head(data)) else read_cgmes(files, name)


def _refuse_other_formats(head: str) -> None:
    """Name what is plainly no MATLAB, which would otherwise be met with a syntax error."""
    if head.startswith(_PSSE_SAVED) or (head.lstrip().startswith("{") and '"caseid"' in head):
        raise InputError("PSS/E's RAWX is not read, nor is a .sav file; save the case as RAW")
    if head.lstrip().startswith(("<", "{")):
        raise InputError(f"this is XML or JSON, but not a model in {_FORMATS}")


def _locate(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case's name or path is needed, not a {type(source).__name__}")
    if isinstance(source, str) and source.lower() in _BUNDLED:
        return BUNDLED_CASES / f"{source.lower()}.m"
    given = os.path.expanduser(source)
    for path in (Path(given + ending) for ending in ("", ".mat", ".m")):
        if path.exists() and not path.is_dir():
            return path
    if os.path.isdir(given):
        return Path(given)
    bundled = ", ".join((*_BUNDLED, _THREE_PHASE))
    raise InputError(f"there is no such file. Give a model's path, or one of {bundled}")
