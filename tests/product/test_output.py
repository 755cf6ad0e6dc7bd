"""What the commands print beside a verdict, and what they do if they cannot print."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from samples import CERTIFICATES

from clrt_cert.cli.arguments import main


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
@pytest.mark.parametrize("flags", [[], ["--json"]])
@pytest.mark.parametrize("command", [["clrt_checker"], ["clrt_cert", "hull"]])
def test_a_full_standard_output_is_no_rejection(command, flags):
    with open("/dev/full", "w") as full:
        arguments = [sys.executable, "-m", *command, str(CERTIFICATES["dubins_eigen"]), *flags]
        done = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 5 and "No space left" in done.stderr and "Traceback" not in done.stderr


def test_notes_on_an_imported_file_stand_beside_the_verdict(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    param = '<param name="x" type="real" dynamics="any"/>'
    location = '<location id="1" name="a"><invariant>x &lt;= 1</invariant><flow>x\' == 1</flow></location>'
    jump = '<transition source="1" target="1"><guard>x &gt;= 1</guard><assignment>x := 0</assignment></transition>'
    Path("m.xml").write_text(f'<sspaceex><component id="sys">{param}{location}{jump}</component></sspaceex>')
    Path("m.cfg").write_text('initially = "x == 0"\nforbidden = "x >= 2"\ntime-horizon = 1.5\n')
    assert main(["certify", "m.xml", "--json"]) == 0
    assert all("each stay in a location" in text for text in capsys.readouterr())
    Path("m.cfg").write_text('initially = "x == 0"\nforbidden = "x >= 2"\n')
    assert [main(["certify", "m.xml", *more]) for more in ([], ["--horizon", "2.5"])] == [2, 0]
