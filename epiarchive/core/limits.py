"""Sizes well above real use. Past them we refuse at once instead of running out of memory."""

from epiarchive.errors import InputError

LIMITS = {
    "periods": 100_000,
    "lags": 10_000,
    "triangle cells": 200_000_000,
    "cells of periods by series": 100_000_000,
    "draws": 1_000_000,
    "drawn values": 500_000_000,
    "bytes in an unpacked workbook": 2_000_000_000,
    "bytes in an unpacked file": 20_000_000_000,
    "bytes in an unpacked R or JSON file": 2_000_000_000,
}


def check_limit(what: str, size: int, remedy: str) -> None:
    if size > LIMITS[what]:
        raise InputError(f"{size:,} {what} is past the limit of {LIMITS[what]:,}. {remedy}")
