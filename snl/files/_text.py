"""From a file's bytes to UTF-8 text with plain line ends."""

import codecs
from pathlib import Path

SIZE_LIMIT = 10**9  # bytes
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "is a workbook or an archive: save the sheet as CSV",
    (b"\x1f\x8b",): "is compressed: unpack it first",
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): "is a .mat file, which holds a whole problem: give it alone",
}


def read_bytes(path: Path) -> bytes:
    if path.stat().st_size <= SIZE_LIMIT:
        with path.open("rb") as file:
            data = file.read(
                path.stat().st_size + 1 if path.is_file() else SIZE_LIMIT + 1
            )  # a pipe has no size
        if len(data) <= SIZE_LIMIT:
            return data
    raise ValueError(
        f"{path} is over the size limit of {SIZE_LIMIT / 1e9:g} GB: keep fewer readings of each pair"
    )


def read_text(path: Path, notes: list[str]) -> bytes:
    data = read_bytes(path)
    for signatures, cause in _NOT_TEXT.items():
        if data.startswith(signatures):
            raise ValueError(f"{path} {cause}")
    if not data.isascii() or b"\0" in data:
        data = _decode(data, path, notes).replace("\ufeff", "").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, zero) + 1
        raise ValueError(f"{path}, line {line}: a zero byte, so the file is damaged or is not text")
    if not data or data.isspace():
        raise ValueError(f"{path} is empty")
    return data if data.endswith(b"\n") else data + b"\n"


def _decode(data: bytes, path: Path, notes: list[str]) -> str:
    encodings = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and data[:2].count(0) == 1:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            if not data.decode(errors="ignore").isascii():  # partly UTF-8, so it is not Windows-1252 either
                break
            continue
        if encoding == "cp1252":
            notes.append(f"{path} is not UTF-8: read it as Windows-1252.")
        return text
    raise ValueError(f"{path}, line {line}: this is not text in a known encoding: save it as UTF-8")
