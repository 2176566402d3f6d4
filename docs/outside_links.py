"""A MkDocs hook that gives the site a page for each file outside docs/ that a page links to.

So one relative link, such as ../examples/README.md, works both in the repository and on the site.
A link to a file that does not exist is left as it is, for the strict build to refuse.
"""

import posixpath
import re
from pathlib import Path
from urllib.parse import urlsplit

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
# Code comes first, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"^```.*?^```$|`[^`\n]*`|(?<=\]\()(?P<link>[^)\s]+)", re.M | re.S)
LANGUAGES = {".py": "python", ".toml": "toml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    waiting = [DOCS / page.src_uri for page in files.documentation_pages()]
    seen = set(waiting)
    while waiting:
        source = waiting.pop()
        if source.suffix == ".md":
            text, targets = relinked(source)
            new = {target for target in targets if not target.is_relative_to(DOCS)} - seen
            waiting += sorted(new)
            seen |= new
        else:
            text = listing(source)
        if page := files.get_file_from_path(address(source)):
            page.content_string = text
        else:
            files.append(File.generated(config, address(source), content=text))
    return files


def address(path: Path) -> str:
    """Where the site has this file or folder of the repository."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def relinked(page: Path) -> tuple[str, set[Path]]:
    """A page's text with its links as the site needs them, and what they lead to."""
    targets = set()

    def on_the_site(match: re.Match[str]) -> str:
        url = urlsplit(match["link"] or "")
        target = (page.parent / url.path).resolve()
        if url.scheme or not (url.path and target.exists() and target.is_relative_to(ROOT)):
            return match[0]
        targets.add(target)
        path = posixpath.relpath(f"/{address(target)}", posixpath.dirname(f"/{address(page)}"))
        return url._replace(path=path).geturl()

    return CODE_OR_LINK.sub(on_the_site, page.read_text("utf-8")), targets


def listing(source: Path) -> str:
    """A page that shows a file, or each text file in a folder."""
    parts = [f"# `{source.relative_to(ROOT).as_posix()}`"]
    for path in sorted(source.glob("*")) if source.is_dir() else [source]:
        try:
            text = path.read_text("utf-8")
        except (OSError, UnicodeDecodeError):
            continue  # A folder or a run file, left by running the example.
        parts += [f"## `{path.name}`"] if source.is_dir() else []
        parts += [f"````{LANGUAGES.get(path.suffix, 'text')}\n{text.rstrip()}\n````"]
    return "\n\n".join(parts)
