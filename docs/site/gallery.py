"""The gallery: each row of docs/gallery.md, with the study's file and the figure that it names."""

import hashlib
from concurrent.futures import Executor
from pathlib import Path

import pages

import kframework
from kframework.study.bundled import bundled

DOTS_PER_INCH = 130


def exhibits(text: str) -> dict[str, str]:
    """For each study, the call of `Results` that draws its figure."""
    calls = {name: call.strip("`") for name, _, call in pages.rows(text)}
    if odd := calls.keys() ^ bundled().keys():
        raise SystemExit(f"docs/gallery.md and studies/ differ in {', '.join(sorted(odd))}")
    return calls


def expanded(text: str) -> str:
    return pages.with_sections(text, _section)


def _section(name: str, point: str, call: str) -> str:
    return f"""### {name}

{point}

```{{image}} gallery/{name}.png
:alt: The figure of the study {name}
```

```python
kframework.run("{name}").{call.strip("`")}
```

```toml
{bundled()[name].read_text("utf-8")}```
"""


def draw(calls: dict[str, str], folder: Path, pool: Executor) -> dict[str, Path]:
    """The file of each figure. One is kept while its study, its call and the code are the same."""
    folder.mkdir(parents=True, exist_ok=True)
    sources = [f for part in ("kframework", "plugins") for f in (pages.ROOT / part).rglob("*.py")]
    code = b"".join(file.read_bytes() for file in [*sorted(sources), Path(__file__)])
    files = {}
    for name, call in calls.items():
        digest = hashlib.sha256(code + bundled()[name].read_bytes() + call.encode()).hexdigest()
        files[name] = folder / f"{name}-{digest[:16]}.png"
    for stale in set(folder.iterdir()) - set(files.values()):
        stale.unlink()
    missing = [name for name, file in files.items() if not file.exists()]
    for task in [pool.submit(_draw, name, calls[name], files[name]) for name in missing]:
        task.result()
    return files


def _draw(name: str, call: str, file: Path) -> None:
    results = kframework.run(name, jobs=1)
    if failures := list(results.frame.query("status != 'ok'")["message"]):
        raise RuntimeError(f"a cell of the study {name} failed: {failures[0]}")
    figure = eval(f"results.{call}", {"results": results})  # the very text that the page shows
    figure.savefig(unfinished := file.with_suffix(".part"), format="png", dpi=DOTS_PER_INCH)
    unfinished.replace(file)
