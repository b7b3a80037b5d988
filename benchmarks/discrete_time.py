"""How the time of the slotted queues' metrics grows with the servers."""

from common import one_core, show
from growth import metric_seconds


@one_core()
def with_many_servers():
    """A summary of 4,000 draws at 85% load, at 500 servers over the same at 100."""
    rows = []
    for name in ("geo_geo_c", "batch_geo_c"):
        few = metric_seconds(name, 100)
        many = metric_seconds(name, 500)
        rows.append({"model": name, "100 servers, s": few, "500 servers, s": many, "ratio": many / few})
    show("Slotted metrics, one core", rows)
