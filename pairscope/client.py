"""A typed client of a running pairscope."""

import math
import os
import time
from collections.abc import Iterator, Mapping
from datetime import datetime
from types import TracebackType
from typing import Any, Self
from urllib.parse import urlsplit

import httpx

from pairscope_core.errors import InputError, NotFoundError, PairscopeError, UnavailableError
from pairscope_core.records.base import checked
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.correlations import Correlations
from pairscope_core.records.estimate import Estimate, Method
from pairscope_core.records.frame import Frame, FramePage
from pairscope_core.records.history import HistoryRow
from pairscope_core.records.lists import Runs, Trend
from pairscope_core.records.queries import MOST_FRAMES, MOST_RUNS
from pairscope_core.records.rates import Rates
from pairscope_core.records.run import NEARLY, NewRun, Run, RunPage
from pairscope_core.records.status import Status
from pairscope_core.settings import SettingsLike, as_settings
from pairscope_core.settings.service import is_loopback

POLL_S = 0.1
PATIENCE_S = 60.0  # for a stack that is restarting, or has no pulses


class Client:
    """Raises `UnavailableError` if the service cannot answer now, and `InputError` if it refuses."""

    def __init__(
        self, url: str = "http://127.0.0.1:8076", token: str | None = None, timeout_s: float = 30
    ) -> None:
        """`token` defaults to the environment's PAIRSCOPE_TOKEN."""
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        token = token or os.environ.get("PAIRSCOPE_TOKEN")
        self._http = httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers={"Authorization": f"Bearer {token}".encode()} if token else None,  # type: ignore[arg-type]
            timeout=timeout_s,
            # A campus proxy cannot reach this computer's loopback.
            trust_env=not is_loopback(urlsplit(self.url).hostname or ""),
            # No connection is kept, so that a client that is never closed leaks nothing.
            limits=httpx.Limits(max_keepalive_connections=0),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._http.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def estimate(self, window: float | None = None, method: Method = "ml") -> Estimate:
        """Of the current run, or its last `window` seconds. Look at `.stale` before you rely on it."""
        return Estimate.model_validate(self._get("/estimate", window=window, method=method))

    def status(self) -> Status:
        return Status.model_validate(self._get("/status"))

    def rates(self) -> Rates:
        """Singles, coincidences and Klyshko efficiencies of the newest tenth of a second. See `.stale`."""
        return Rates.model_validate(self._get("/rates"))

    def correlations(self) -> Correlations:
        """Coincidences against pulse shift, in the last few frames."""
        return Correlations.model_validate(self._get("/correlations"))

    def frames(self, after: int = 0, limit: int = 100) -> list[Frame]:
        return FramePage.model_validate(self._get("/frames", after=after, limit=limit)).frames

    def history(
        self,
        run: int | None = None,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        step: float | None = None,
    ) -> Trend:
        """Trend rows of `step` seconds: of one run, of all runs in a time, or of the current run."""
        times = {key: time.isoformat() for key, time in (("from", since), ("to", until)) if time}
        return Trend(map(HistoryRow.model_validate, self._get("/history", run=run, step=step, **times)))

    def runs(self) -> Runs:
        """All of them, newest first."""
        found: list[Run] = []
        while True:
            page = RunPage.model_validate(
                self._get("/runs", before=found[-1].id if found else None, limit=MOST_RUNS)
            )
            found += page.runs
            if len(page.runs) < MOST_RUNS:
                return Runs(found, self._estimate_if_any)

    def _estimate_if_any(self, run: Run) -> Estimate | None:
        try:
            return self.run_estimate(run.id)
        except (PairscopeError, RuntimeError):  # the latter if this client has been closed
            return None

    def run(self, number: int) -> Run:
        return Run.model_validate(self._get(f"/runs/{number}"))

    def start_run(
        self, label: str = "", notes: str = "", parameters: Mapping[str, float] | None = None
    ) -> Run:
        """`parameters` are numbers to keep with it, such as {"power_mW": 50}."""
        return self._start(label=label, notes=notes, parameters=dict(parameters or {}))

    def _start(self, **fields: object) -> Run:
        body = checked(NewRun, **fields).model_dump(exclude_defaults=True)
        return Run.model_validate(self._ask("POST", "/runs", json=body))

    def run_estimate(
        self,
        number: int,
        *,
        from_s: float | None = None,
        to_s: float | None = None,
        method: Method = "ml",
        calibration: Calibration | SettingsLike = None,
    ) -> Estimate:
        """Of a stored run, or part of it, under its own calibration or a corrected one."""
        path, part = f"/runs/{number}/estimate", {"from_s": from_s, "to_s": to_s, "method": method}
        if calibration is None:
            return Estimate.model_validate(self._get(path, **part))
        notices = []
        if not isinstance(calibration, Calibration):
            settings = as_settings(calibration)
            calibration, notices = settings.to_calibration(), settings.paper_calibration_notices()
        body = part | {"calibration": calibration.model_dump()}
        return Estimate.model_validate(self._ask("POST", path, json=body)).warned_first(notices)

    def stream(self, window: int | None = None) -> Iterator[Estimate]:
        """Each new estimate, of the whole run or the last 1, 10 or 60 s. It resumes after a break, and
        ends with a replay."""
        last_id, heard = None, -math.inf
        while True:
            try:
                for event in self._events(window, last_id):
                    heard = time.monotonic()
                    if event["event"] == "estimate":
                        last_id = event["id"]
                        yield Estimate.model_validate_json(event["data"])
                    elif Status.model_validate_json(event["data"]).replay_done:
                        return
            except httpx.TransportError as error:
                if time.monotonic() - heard > PATIENCE_S:
                    raise self._unreachable(error) from None
            time.sleep(5 * POLL_S)

    def measure(
        self,
        seconds: float | None = None,
        *,
        fourfolds: int | None = None,
        label: str = "",
        notes: str = "",
        method: Method = "ml",
        timeout_s: float | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> Estimate:
        """Start a run, and estimate its first frames: as many as hold `seconds` of counted time, or
        `fourfolds` four-fold coincidences. All their pulses came after this call, and the run's
        stored estimate is of the same frames. `parameters` are kept with it, such as {"power_mW": 50}."""
        goal = fourfolds if seconds is None else seconds
        if (seconds is None) == (fourfolds is None) or goal is None or not 0 < goal < math.inf:
            raise InputError("measure() takes either seconds or fourfolds, above zero.")
        if fourfolds:
            current = self.run(self.status().run or 1)
            if len(current.calibration.wired) < 4:
                raise InputError("Four-folds need all four detectors. Use seconds instead.")
            if not current.gates.pulsed:
                raise InputError("Four-folds are counted only with a pulsed pump. Use seconds instead.")
        aim = {"fourfolds": math.ceil(fourfolds)} if fourfolds else {"seconds": seconds}
        run, so_far = self._start(label=label, notes=notes, parameters=dict(parameters or {}), goal=aim), 0.0
        for frame in self._frames_of(run.id, math.inf if timeout_s is None else time.monotonic() + timeout_s):
            so_far += frame.counts["OOOO"] if fourfolds else (frame.duration_ps - frame.lost_ps) / 1e12
            if so_far >= goal * (1 if fourfolds else NEARLY):
                break
        return self.run_estimate(run.id, to_s=frame.elapsed_s, method=method)

    def _frames_of(self, number: int, deadline: float) -> Iterator[Frame]:
        """A run's frames as they come, for ever."""
        after, had_pulses = None, time.monotonic()
        while True:
            why = None
            try:
                status = self.status()  # first, so that no frame can come between this and the giving up
                if after is None and (first := self.run(number).first_seq):
                    after = first - 1
                page = [] if after is None else self.frames(after, MOST_FRAMES)
                why = status.reason
            except UnavailableError as error:
                status, page, why = None, [], str(error)
            for frame in page:
                if frame.run != number:
                    raise UnavailableError(
                        f"Run {frame.run} was started before run {number} had enough data."
                    )
                after, had_pulses = frame.seq, time.monotonic() if frame.has_counted else had_pulses
                yield frame
            superseded = status and after is None and status.last_seq and status.run != number
            if not page and status and (status.replay_done or (superseded and (status.run or 0) > number)):
                raise UnavailableError(f"Run {number} ended before it had enough data. {why or ''}".strip())
            if time.monotonic() > deadline:
                raise UnavailableError(f"Run {number} did not have enough data in time. {why or ''}".strip())
            if why and time.monotonic() - had_pulses > PATIENCE_S:
                raise UnavailableError(f"Run {number} has had no pulses for {PATIENCE_S:.0f} s. {why}")
            time.sleep(POLL_S)

    def _events(self, window: int | None, last_id: str | None) -> Iterator[dict[str, str]]:
        headers = {"Last-Event-ID": last_id} if last_id else {}
        with self._http.stream(
            "GET", "/stream", params=_given({"window": window}), headers=headers
        ) as response:
            if response.is_error:
                response.read()
                raise _error_of(response)
            event: dict[str, str] = {}
            for line in response.iter_lines():
                if line:
                    field, _, value = line.partition(": ")
                    event[field] = value
                else:
                    if "event" in event:
                        yield event
                    event = {}

    def _get(self, path: str, **parameters: Any) -> Any:
        return self._ask("GET", path, params=_given(parameters))

    def _ask(self, method: str, path: str, **options: Any) -> Any:
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            raise self._unreachable(error) from None
        if not response.is_success:
            raise _error_of(response)
        return response.json()

    def _unreachable(self, error: Exception) -> UnavailableError:
        return UnavailableError(f"No answer from {self.url}: {error}. Is `pairscope run` running there?")


def _given(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in parameters.items() if value is not None}


def _error_of(response: httpx.Response) -> PairscopeError:
    try:
        detail = str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        detail = f"{response.url} answered {response.status_code} {response.reason_phrase}."
    if response.status_code == 404:
        return NotFoundError(detail)
    return InputError(detail) if response.is_client_error else UnavailableError(detail)
