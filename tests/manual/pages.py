"""Run every input and every Python example in the manual, in the current folder. Each must converge."""

import re
import sys
import warnings
from pathlib import Path

import hpcheat

ROOT = Path(sys.argv[1])
warnings.simplefilter("error", hpcheat.ResultWarning)
for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
    if page.name == "tutorial.md":  # its own commands run its inputs
        continue
    blocks = re.findall(r"```(yaml|python)\n(.*?)```", page.read_text(), re.DOTALL)
    exec("\n".join(text for kind, text in blocks if kind == "python"), {})
    for text in (text for kind, text in blocks if kind == "yaml"):
        Path("example.yaml").write_text(text)
        assert hpcheat.simulate("example.yaml", workers=2, progress=False).complete, page
    print(f"{page.name}: {len(blocks)} examples ran.")
