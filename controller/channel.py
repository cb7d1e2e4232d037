"""What each source hears of the others."""

import math
from collections import deque

import numpy as np

from hertzguard.models.arrays import Indices, Vector
from hertzguard.models.schema.simulation import periods_in
from hertzguard.models.start import random_stream

from .law import ControlLaw


class Channel:
    """Carries theta and df over directed links, one packet a sample.

    A packet arrives after the delay, rounded up to whole samples, unless it is lost or its link is out when
    it arrives. A receiver holds the last value that it heard, at first the starting state.
    """

    def __init__(self, law: ControlLaw, senders: Indices, receivers: Indices) -> None:
        settings, names = law.communication, np.array(law.grid.names)
        self.heard = np.zeros((2, len(senders)))
        self._senders, self._loss = senders, settings.loss
        self._random = random_stream(law.seed, "loss")
        self._in_flight: deque[Vector] = deque(maxlen=periods_in(settings.delay_s, law.sample_s) + 1)
        self._outages = [
            (
                periods_in(outage.at_s, law.sample_s),
                math.inf if outage.until_s is None else periods_in(outage.until_s, law.sample_s),
                ((names[senders] == outage.sender) | (outage.sender is None))
                & ((names[receivers] == outage.receiver) | (outage.receiver is None)),
            )
            for outage in settings.outage
        ]

    def carry(self, sample: int, state: Vector) -> None:
        """Send `state`, which is [theta, df], and update `heard`, which has a row for each."""
        self._in_flight.append(state.reshape(2, -1).copy())
        arrives = np.ones(len(self._senders), dtype=bool)
        if sample:
            if self._loss:
                arrives = self._random.random(len(arrives)) >= self._loss
            for first, end, links in self._outages:
                if first <= sample < end:
                    arrives &= ~links
        np.copyto(self.heard, self._in_flight[0][:, self._senders], where=arrives)
