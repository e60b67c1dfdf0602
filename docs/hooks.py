"""For MkDocs: runs each page's examples and shows what they give, and typesets the mathematics."""

import base64
import contextlib
import html
import io
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from latex2mathml.converter import convert

matplotlib.use("agg")
import matplotlib.pyplot as plt

_EXAMPLE = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)
_DATA = Path(__file__).parent / "data"
_STYLE = {"figure.figsize": (6.4, 3.8), "savefig.dpi": 130}


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """A page's examples share their variables, and a folder that holds the data."""
    variables: dict[str, Any] = {}

    def with_output(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example[1], page.file.src_uri, "exec"), variables)
        parts = [example[0]]
        if printed.getvalue():
            parts.append(f"```{{.text .output}}\n{printed.getvalue()}```")
        return "\n\n".join(parts + [_image(plt.figure(number)) for number in plt.get_fignums()])

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(shutil.copytree(_DATA, Path(folder) / "data")),
        plt.rc_context(_STYLE),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        return _EXAMPLE.sub(with_output, markdown)


def on_page_content(content: str, **_: Any) -> str:
    """As MathML, which browsers draw with no script."""

    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[2] == "div" else "inline"
        latex = html.unescape(formula[3]).replace(r"\log ", r"\,\log\,")  # which is left unspaced
        return formula[1] + convert(latex, display=display) + formula[4]

    return _FORMULA.sub(typeset, content)


def _image(figure: Any) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png")
    plt.close(figure)
    ax = figure.axes[0]
    caption = html.escape(f"A plot of {ax.get_ylabel() or 'variables'} against {ax.get_xlabel()}")
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<p><img alt="{caption}" src="data:image/png;base64,{encoded}"></p>'
