"""An array of objects, or objects spread over many lines, with one object on each line, as Arrow needs them.

msgspec splits a run of whole records quickly, but gives nothing if one is damaged or unfinished. Python's own decoder
takes what is left, a record at a time.
"""

import json
import re
from collections.abc import Collection, Iterator

import msgspec

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.io.sources.json.depth import too_deep

# A damaged record sends this much through Python's decoder, whose errors also take longer in longer text. A judgement.
_WINDOW_BYTES = 1 << 16
_LONGEST_WORD = len("-Infinity")  # an error this near the end may only be a word that is yet to be finished
_BETWEEN_RECORDS = b" \t,[]\x1a\0"
_GAP = re.compile(f"[{re.escape(_BETWEEN_RECORDS.decode())}]*")
_FIRST_KEY = re.compile(rb'\{[ \t]*"[^"]*"')
_BEFORE_A_RECORD = re.compile(r'[^: \t][ \t]*(?=\{[ \t]*")')  # an object after a colon is only a value
_ONE_LINE = bytes.maketrans(b"\r\n", b"  ")
_ARRAY = msgspec.json.Decoder(list[msgspec.Raw])
_SEQUENCE = msgspec.json.Decoder(msgspec.Raw)
_ONE_RECORD = json.JSONDecoder(parse_int=str, strict=False)


class RecordTooLong(InputError):
    """It may be an object that holds all the records."""


def is_spread(start: bytes) -> bool:
    """Whether text that starts with an object has it on several lines, and is no log with a damaged first line."""
    first, *later = start.splitlines()
    return first.strip() == b"{" or (first.rstrip().endswith((b",", b"{")) and b"".join(later).lstrip()[:1] == b'"')


def as_lines(pieces: Iterator[bytes], ignored: Collection[bytes] = ()) -> Iterator[bytes]:
    """Damaged text gets a line too, so that it is counted, unless it is one of the `ignored`."""
    rest = b""
    for piece in pieces:
        lines = []
        for at in range(0, len(piece), _WINDOW_BYTES):
            run, rest = _whole_run(rest + piece[at : at + _WINDOW_BYTES].translate(_ONE_LINE))
            singles, rest = _one_by_one(rest, is_last=False)
            lines += run + [line for line in singles if line not in ignored]
            if len(rest) > MAX_LINE_BYTES:
                raise RecordTooLong(
                    f"has a JSON record longer than the limit of {MAX_LINE_BYTES:,} bytes; "
                    "give an array or lines of records, such as `jq -c '.records[]'` takes out of a larger object"
                )
        yield b"\n".join([*lines, b""])
    singles, rest = _one_by_one(rest, is_last=True)
    yield b"\n".join([*(line for line in singles if line not in ignored), b"" if rest in ignored else rest])


def _whole_run(data: bytes) -> tuple[list[msgspec.Raw | bytes], bytes]:
    """The records before the last one that opens as the first does, and the rest. A wrong cut cannot be decoded."""
    data = data.lstrip(_BETWEEN_RECORDS)
    opening = _FIRST_KEY.match(data)
    cut = data.rfind(opening[0]) if opening else 0
    run = data[:cut].rstrip()
    try:
        records = _ARRAY.decode(b"[%b]" % run[:-1]) if run.endswith(b",") else _SEQUENCE.decode_lines(run)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return [], data
    return list(records), data[cut:]


def _one_by_one(data: bytes, is_last: bool) -> tuple[list[bytes], bytes]:
    """The records and the damaged stretches that end within the data, and the rest."""
    text = data.decode("latin-1")  # a character for each byte
    found = []
    start = 0
    while (gap := _GAP.match(text, start)) and (start := gap.end()) < len(text):
        end = _end_of_record(text, start, is_last)
        if end is None:
            break
        found.append(data[start:end].rstrip(_BETWEEN_RECORDS))
        start = end
    return found, data[start:].rstrip(_BETWEEN_RECORDS) if is_last else data[start:]


def _end_of_record(text: str, start: int, is_last: bool) -> int | None:
    """A damaged one ends where another seems to start. None if the text ends first."""
    try:
        if text[start] == "{":
            return _ONE_RECORD.raw_decode(text, start)[1]
    except RecursionError:
        raise too_deep() from None
    except json.JSONDecodeError as error:
        is_unfinished = error.msg.startswith("Unterminated") or len(text) - error.pos <= _LONGEST_WORD
        if is_unfinished and not is_last:
            return None
    following = _BEFORE_A_RECORD.search(text, start)
    return following.end() if following else None
