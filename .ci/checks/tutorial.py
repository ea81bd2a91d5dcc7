"""Prints the blocks of the tutorial as a shell script.

An `sh` block is run. If `text` blocks follow, it must fail and print those texts. Any other block is
the file that its first line names.
"""

import re
import shlex
import sys

with open(sys.argv[1], encoding="utf-8") as page:
    blocks = re.findall(r"^```(\w+)\n(.*?)\n```$", page.read(), re.MULTILINE | re.DOTALL)

for (language, body), (next_language, _) in zip(blocks, blocks[1:] + [("", "")]):
    if language == "sh" and next_language == "text":
        print(f'! output=$({body} 2>&1) || fail "a test that the tutorial shows failing has passed"')
    elif language == "sh":
        print(body)
    elif language == "text":
        print(f'[[ $output == *{shlex.quote(body)}* ]] || fail "the report differs: $output"')
    else:
        print(f"printf '%s\\n' {shlex.quote(body)} > {body.split()[1]}")
