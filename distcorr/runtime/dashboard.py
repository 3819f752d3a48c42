"""A local scheduler's dashboard, built when it is first opened: Bokeh takes longer to import than many jobs to run."""

from __future__ import annotations

from typing import Any

from tornado.web import Application


class OnFirstVisit(Application):
    """Dask asks its web applications in turn for a page. This one adds the dashboard behind itself, and has none."""

    def __init__(self, scheduler: Any) -> None:
        super().__init__()
        self._scheduler, self._visited = scheduler, False

    def find_handler(self, request: Any, **options: Any) -> Any:
        if not self._visited:
            from distributed.dashboard.scheduler import connect

            self._visited = True
            connect(self._scheduler.http_application, self._scheduler.http_server, self._scheduler)
        return super().find_handler(request, **options)
