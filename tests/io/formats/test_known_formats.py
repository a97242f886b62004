import json

import pytest
from helpers import rows
from reading_cases import ZEEK, Command

ONE = [["2024-02-06T13:00:00", "192.0.2.1", "192.0.2.2", 1]]
VPC = "2 1 eni-1 192.0.2.1 192.0.2.2 1 2 6 3 420 1707224650 1707224660 ACCEPT OK\n"


@pytest.mark.parametrize(
    "content",
    [
        "StartTime;Proto;SrcAddr;DstAddr\n1707224650.5;tcp;192.0.2.1;192.0.2.2\n",
        ZEEK + "#close\n#separator \\x09\n#fields\tid.resp_h\tid.orig_h\tts\n192.0.2.2\t192.0.2.1\t1707224650.1\n",
        ZEEK + "1707224650.1\t192.0.2.1\t192.0.2.2\tSF\n1707224651.1\t192.0.2.1\t192.0.",
        *(
            json.dumps({"ts": ts, "id.orig_h": "192.0.2.1", "id.resp_h": "192.0.2.2", "conn_state": "SF"})
            for ts in (1707224650.1, 1707224650100, "2024-02-06T13:04:10.1Z")
        ),
        (
            "firstSeen,duration,dstAddr,srcAddr\n1707224650100,1,192.0.2.2,192.0.2.1\n"
            "0000-00-00 00:00:00.000,1,192.0.2.2,192.0.2.1\n"
        ),
        (
            '{"t_first":"2024-02-06T13:04:10.1","src4_addr":"192.0.2.1","dst4_addr":"192.0.2.2"}\n'
            '{"t_first":"2024-02-06T13:0'
        ),
        VPC,
        "2024-02-06T14:00:00.000Z " + VPC,
        "dstaddr pkt-srcaddr start srcaddr\n192.0.2.2 10.0.0.1 1707224650 192.0.2.1\n",
        (
            "Start Time,Start Station ID,End Station ID\n2/6/2024 "
            "13:04,192.0.2.1,192.0.2.2\n2/6/2024 13:05,192.0.2.1,NULL\n"
        ),
        "time,source,destination\n2024-02-06 13:04,192.0.2.1,192.0.2.2,,\n",
        (
            "Time;Origin;192.0.2.2;192.0.2.1;TOTAL\n2024-02-06 "
            "13:00;192.0.2.2;;0;0\n;192.0.2.1;1;5;6\n;Grand Total;1;5;6\n"
        ),
    ],
)
def test_variations_of_the_formats(convert: Command, content: str | bytes) -> None:
    done = convert(content)
    assert rows(done.out) == ONE, done.err
