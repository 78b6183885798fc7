"""A profile's points on one device: finds them, reads them all at once, and writes them."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from edge_agent.devices import codec
from edge_agent.devices.errors import DeviceError, NoAnswer, Refused, WrongDevice
from edge_agent.devices.link import Link, Peer
from edge_agent.devices.placement import Bank, Placed, Request, alternatives, requests_for
from edge_agent.devices.profile import BMS, Profile
from edge_agent.devices.profile_points import Blocker, Condition
from edge_agent.devices.recovery import Recovery
from edge_agent.devices.sunspec import BASE_ADDRESSES, Chain, discover, has_grown, has_moved

SILENCES_BEFORE_BACKOFF = 3
BACKOFF_S = 4.0
"""A silent unit is then asked only this often, so that its timeouts do not starve the others."""
RECHECK_S = 60.0
"""What discovery concluded is checked this often, since a device can change and never miss a poll."""


class Points:
    """With `wanted`, only those points are read."""

    def __init__(
        self,
        link: Link,
        peer: Peer,
        profile: Profile,
        base_address: int | None = None,
        wanted: Collection[str] | None = None,
    ) -> None:
        self.link = link
        self.peer = peer
        self.profile = profile
        self.chain: Chain | None = None
        self.placed: dict[str, Placed] = {}
        self.has_answered = False
        self.is_current = False
        """Whether the last poll went through."""
        self.bms: Points | None = None
        """Of a bare converter. Whoever polls this polls that too."""
        self._essential = profile.essential
        self._wanted = profile.points if wanted is None else wanted
        usual = [] if profile.modbus.base_address is None else [profile.modbus.base_address]
        self._bases = tuple(dict.fromkeys([*usual, *BASE_ADDRESSES])) if base_address is None else (base_address,)
        self._other_base: int | None = None
        self._recovery = Recovery()
        self._checked_s = -math.inf
        self._choices: dict[str, list[Placed]] = {}
        self._refused: list[Request] = []
        self._slow_read_s: dict[str, float] = {}
        self._discovered_on_connection: int | None = None
        self._requests: list[Request] = []
        self._words: dict[str, tuple[list[int], int | None]] = {}
        self._silences, self._silence, self._asked_s = 0, "", -math.inf

    def __str__(self) -> str:
        return f"unit {self.peer.unit} at {self.link.endpoint}"

    def label(self, name: str) -> str:
        """The name that the device's manual uses."""
        points = [self.placed[name].point] if name in self.placed else self.profile.points.get(name, [])
        return (points and points[0].label) or name

    async def poll(self, now_s: float) -> None:
        """Read every point that is due. The first failure ends the poll."""
        if self._silences >= SILENCES_BEFORE_BACKOFF and 0 <= now_s - self._asked_s < BACKOFF_S:
            raise NoAnswer(self._silence)
        self._asked_s, self.is_current = now_s, False
        if self._recovery.begin_poll(now_s):
            await self._reset()
        with self.noting_faults():
            if not 0 <= now_s - self._checked_s < RECHECK_S:
                self._checked_s = now_s
                await self._recheck()
            await self._read_due(now_s)

    async def refresh(self) -> None:
        """Read every point at once, even of a device that has been silent."""
        await self._read_due(math.inf)

    def note_fault(self) -> None:
        """Call after each poll whose values make no sense, or whose command fails. A run of them brings a reset."""
        self._recovery.has_fault = True

    @contextmanager
    def noting_faults(self) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            self.note_fault()
            raise

    async def confirm_addresses(self) -> None:
        """Raises if the SunSpec models have moved, since a write would then land in another register."""
        if self.chain and await has_moved(self.link, self.peer, self.chain):
            self.placed, self._words, self.is_current, self._discovered_on_connection = {}, {}, False, None
            raise DeviceError(f"the SunSpec models of {self} have moved, so the agent is finding them again")

    def words(self, name: str) -> list[int] | None:
        """As last polled."""
        return self._words[name][0] if name in self._words else None

    def value(self, name: str) -> float | None:
        """As last polled; None if the device does not have it."""
        if self.bms and name.startswith(BMS):
            return self.bms.value(name.removeprefix(BMS))
        if derived := self.profile.derived.get(name):
            terms = {term: self.value(term) for term in derived.inputs}
            divisor = terms[derived.divide_by] if derived.divide_by else 1.0
            if not divisor or any(terms[term] is None for term in terms if term not in derived.optional):
                return None
            added, taken = (sum(terms[term] or 0.0 for term in part) for part in (derived.add, derived.subtract))
            return (added - taken) / divisor * derived.scale
        raw, scale = self._raw(name), self.scale(name)
        return None if raw is None or scale is None else raw * scale + 0.0

    def meets(self, condition: Condition) -> bool:
        return condition.holds(self.value(condition.point))

    def reason_among(self, blockers: Iterable[Blocker]) -> str | None:
        return next((blocker.reason for blocker in blockers if self.meets(blocker)), None)

    def is_unimplemented(self, name: str) -> bool:
        if (placed := self.placed.get(name)) is None:
            return True
        # Outside SunSpec, a format 1 file may have a point that reads as missing only until it is written.
        missing_means_absent = placed.model_address is not None or self.profile.format > 1
        was_asked = self.is_current or name in self._words
        return missing_means_absent and was_asked and not placed.point.write_only and self._raw(name) is None

    def needed(self, name: str) -> float:
        if (value := self.value(name)) is None:
            raise DeviceError(f"{self} gives no value or no scale factor for {self.label(name)}")
        return value

    def resolution(self, name: str) -> float:
        if derived := self.profile.derived.get(name):
            return derived.scale * sum(map(self.resolution, derived.add + derived.subtract))
        raw, scale = self._raw(name), self.scale(name)
        return 0.0 if raw is None or scale is None else abs(scale) * codec.resolution(self.placed[name].point.type, raw)

    def modulus(self, name: str) -> float | None:
        """Where a counter turns over: as the profile says, or else at the end of an unsigned type."""
        if (scale := self.scale(name)) is None:
            return None
        point = self.placed[name].point
        least, most = codec.limits(point.type)
        return (point.modulus or most + 1) * abs(scale) if point.modulus or least == 0 else None

    def scale(self, name: str) -> float | None:
        """What one count of the register is worth; None if the point cannot be used."""
        if (placed := self.placed.get(name)) is None:
            return None
        factors = [self.value(other) for other in placed.point.times]
        if placed.factor_address is not None:
            word = self._words[name][1] if name in self._words else None
            factors.append(None if word is None else codec.scale_factor(word))
        scale = placed.point.scale
        for factor in factors:
            if factor is None:
                return None
            scale *= factor
        return scale

    def encoded(self, name: str, value: float) -> list[int]:
        scale = self.scale(name) if value else 1.0  # A zero must get through even if no scale could be read.
        if not scale or name not in self.placed:
            raise DeviceError(f"{self} gives no scale factor for {self.label(name)}")
        placed = self.placed[name]
        try:
            return codec.encode(placed.point.type, value / scale + 0.0, placed.order)
        except ValueError as error:
            raise DeviceError(f"{self} cannot take {value:g} in {self.label(name)}: {error}") from error

    async def write(self, values: Sequence[tuple[str, float]]) -> None:
        """In one request, so the points must follow each other."""
        if absent := [name for name, _ in values if name not in self.placed]:
            raise DeviceError(f"{self} has no {self.label(absent[0])}")
        first, words = self.placed[values[0][0]], list[int]()
        for name, value in values:
            if self.placed[name].registers.start != first.registers.start + len(words):
                raise DeviceError(f"{name} does not follow {first.name}, so the profile cannot use with_next")
            words += self.encoded(name, value)
        peer = self._peer_for(first.bank)
        await self.link.write(peer, first.registers.start, words, self.profile.modbus.write_function)
        for name, value in values:
            if name in self._words:
                self._words[name] = (self.encoded(name, value), self._words[name][1])

    async def read_back(self, name: str) -> list[int] | None:
        await self._read(Request.of(self.placed[name]))
        return self.words(name)

    def _peer_for(self, bank: Bank) -> Peer:
        return self.peer if bank[0] == self.peer.unit else self.peer._replace(unit=bank[0])

    def _raw(self, name: str) -> float | None:
        if name not in self._words:
            return None
        placed = self.placed[name]
        raw = codec.decode(placed.point.type, self._words[name][0], placed.order)
        return None if raw in placed.missing or not math.isfinite(raw) else placed.point.number_in(raw)

    async def _read_due(self, now_s: float) -> None:
        self.is_current = False
        try:
            await self.link.connect(self.peer)
            if not self._is_discovered:
                await self._discover()
            self._words = {name: self._words[name] for name in self._slow_read_s if name in self._words}
            for request in self._due(now_s):
                await self._read(request)
                if request.every_s:
                    self._slow_read_s |= {placed.name: now_s for placed in request.points}
        except NoAnswer as error:
            # Behind a gateway, a device can restart with another map while the connection stays up.
            self._silences, self._silence, self._discovered_on_connection = self._silences + 1, str(error), None
            raise
        self._silences, self.has_answered, self.is_current = 0, True, True

    @property
    def _is_discovered(self) -> bool:
        """A device may have restarted whenever the link has had to connect again."""
        return self._discovered_on_connection == self.link.connections

    async def _reset(self) -> None:
        await self.link.disconnect()
        self._discovered_on_connection = None
        # A silent device costs a timeout for each base address, so each reset tries only one more.
        self._bases = (*self._bases[1:], self._bases[0]) if self.chain else self._bases
        self._other_base = self._bases[0]

    async def _recheck(self) -> None:
        """Calls for a new discovery if that would now come out differently."""
        if not self._is_discovered:
            return
        connection, self._discovered_on_connection = self._discovered_on_connection, None
        link, peer, chain = self.link, self.peer, self.chain
        if chain and (await has_moved(link, peer, chain) or await has_grown(link, peer, chain)):
            return
        for request in self._refused:
            with suppress(Refused):
                await self._fetch(request)
                return
        for name, choices in self._choices.items():
            chosen = self.placed[name]
            if self._may_have_better_choice(name) and await self._choose(name, choices) != chosen:
                return
        self._discovered_on_connection = connection

    def _may_have_better_choice(self, name: str) -> bool:
        """Whether an alternative is worth a read. One that is multiplied by a missing point can have no value."""
        choices = self._choices[name]
        if self.value(name) is not None:
            choices = choices[: choices.index(self.placed[name])]
        return any(all(self.value(factor) is not None for factor in choice.point.times) for choice in choices)

    def _due(self, now_s: float) -> list[Request]:
        """Slow requests take turns, one a poll, unless they have fallen a whole period behind."""
        due, waiting = [], []
        for request in self._requests:
            age_s = now_s - self._slow_read_s.get(request.points[0].name, -math.inf)
            if not 0 <= age_s < 2 * request.every_s:
                due.append(request)
            elif age_s >= request.every_s:
                waiting.append(request)
        return due + waiting[:1]

    async def _read(self, request: Request) -> None:
        try:
            await self._fetch(request)
        except Refused as error:
            await self._handle_refusal(request, error)

    async def _fetch(self, request: Request) -> None:
        bank, span, points = request
        try:
            words = await self.link.read(self._peer_for(bank), span.start, len(span), bank[1])
        except Refused:
            for placed in points:
                self._words.pop(placed.name, None)
            raise
        for placed in points:
            factor = None if placed.factor_address is None else words[placed.factor_address - span.start]
            first = placed.registers.start - span.start
            self._words[placed.name] = (words[first : first + len(placed.registers)], factor)

    async def _handle_refusal(self, request: Request, error: Refused) -> None:
        """Ask for a refused read's points one by one, and stop asking for an inessential one."""
        if len(request.points) == 1 and (name := request.points[0].name) in self._essential:
            self._discovered_on_connection = None
            raise WrongDevice(f"{error}, which is {self.label(name)}: check `profile` and `unit`") from error
        singles = list(map(Request.of, request.points)) if len(request.points) > 1 else []
        if request in self._requests:
            self._requests.remove(request)
            self._requests += singles
            self._refused += [] if singles else [request]
        for single in singles:
            await self._read(single)

    async def _discover(self) -> None:
        profile = self.profile
        if profile.is_sunspec:
            bases = self._bases_to_try()
            try:
                self.chain = await discover(self.link, self.peer, bases)
            except WrongDevice:
                self.chain = None
                raise
        models = self.chain.models if self.chain else {}
        found = {
            name: each for name, each in alternatives(profile, self.peer.unit, models).items() if name in self._wanted
        }
        earlier, self.placed = self.placed, {name: each[0] for name, each in found.items()}
        self._slow_read_s.clear()
        try:
            await self._check_identity(models)
        except DeviceError:
            self.placed = earlier
            raise
        self._choices = {name: each for name, each in found.items() if len(each) > 1 and profile.format > 1}
        for name, choices in self._choices.items():
            await self._choose(name, choices)
        self._requests, self._refused = requests_for(self.placed.values(), profile.modbus), []
        self._discovered_on_connection = self.link.connections

    def _bases_to_try(self) -> list[int]:
        other, self._other_base = self._other_base, None
        if not self.chain:
            return list(self._bases)
        return [self.chain.base_address] + ([] if other in (None, self.chain.base_address) else [other])

    async def _check_identity(self, models: Collection[int]) -> None:
        profile = self.profile
        await self._try_reading(profile.points_behind(each.point for each in profile.wrong_device))
        if reason := self.reason_among(profile.wrong_device):
            raise WrongDevice(f"{self} is not the device of this profile: {reason}")
        if lacking := [name for name in profile.points if name in self._essential and name not in self.placed]:
            wanted = ", ".join(str(model) for point in profile.points[lacking[0]] for model in point.models)
            raise WrongDevice(
                f"{self} is not a {profile.kind} that this profile can use: {self.label(lacking[0])} needs "
                f"SunSpec model {wanted}, and it has {', '.join(map(str, models)) or 'none'}: "
                "check `link`, `unit` and `profile`"
            )

    async def _choose(self, name: str, choices: Sequence[Placed]) -> Placed:
        """The first that has a value; failing that, the first that may yet get one."""
        for choice in choices:
            self.placed[name] = choice
            await self._try_reading([name, *choice.point.times])
            if self.value(name) is not None:
                return choice
        self.placed[name] = choices[0]
        self._words.pop(name, None)
        return choices[0]

    async def _try_reading(self, names: Iterable[str]) -> None:
        for name in sorted(self.placed.keys() & names):
            with suppress(Refused):
                await self._fetch(Request.of(self.placed[name]))
