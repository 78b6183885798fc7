"""How a device can fail. Each message names the cause and, where there is one, the fix."""

from __future__ import annotations


class DeviceError(Exception):
    """This poll failed. The next one may not."""


class Refused(DeviceError):
    """The device answered that it has no such register, or will not take that value."""


class WrongDevice(DeviceError):
    """The device answers, but it is not what the profile describes."""


class NoAnswer(DeviceError):
    """The link is up, but this unit said nothing, or a gateway said that it is not there."""
