"""An issuer's name as people write it, and as margind compares it."""

from typing import Final

CANADA: Final = "canada"


def spelled(name: str | None) -> str:
    return (name or CANADA).lower().replace(".", "").replace(" ", "_").replace("é", "e")


def issuer_key(name: str | None) -> str:
    return spelled(name).replace("-", "_").removeprefix("province_of_").removesuffix("_and_labrador")
