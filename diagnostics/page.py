"""Writing a self-contained HTML page. Templates extend ``page.html.jinja``, and all text is escaped."""

import base64
import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd
import xarray as xr
from markupsafe import Markup

from .. import __version__
from ..data.files import replacing
from ..metrics.fits import with_chains
from .drawing import literal
from .results import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_page(template: str, path: str | os.PathLike[str], **values: object) -> Path:
    """Fill a template, named from this folder, and replace ``path`` once the page is whole."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"table": _table, "number": number}
    page = environment.get_template(template).render(**values)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)


def image(figure: "Figure") -> str:
    """Close a figure, and return it as the source of an ``img``."""
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    literal(figure).savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _table(frame: pd.DataFrame) -> Markup:
    words = {
        name: column.map({True: "yes", False: "no"}) for name, column in frame.items() if column.dtype == bool
    }
    digits = {
        name: column.map("{:.3f}".format, na_action="ignore")
        for name, column in frame.items()
        if name == "r_hat"
    }
    shown = frame.assign(**{str(name): column for name, column in (words | digits).items()})
    shown = shown.rename(columns=lambda name: str(name).replace("_", " "))
    if frame.index.nlevels == 1:  # its name then fits in the corner, and needs no row of its own
        shown = shown.rename_axis(index=None, columns=frame.index.name)
    return Markup(shown.to_html(float_format=number, na_rep="", border=0, escape=True))


def provenance(idata: xr.DataTree) -> dict[str, str]:
    """What a reader needs in order to repeat a fit."""
    posterior = with_chains(idata)["posterior"]
    absent = "not recorded: only models.fit stores it"
    return {
        "draws": f"{posterior.sizes['chain']} chains of {posterior.sizes['draw']:,}",
        "seed": str(idata.attrs.get("random_seed", absent)),
        "fitted with": str(idata.attrs.get("versions", absent)),
        "fitted at": str(posterior.attrs.get("created_at", absent)),
        "report by": f"queuezoo {__version__}",
    }
