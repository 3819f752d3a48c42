"""The record of finished blocks: one sealed file each, written after any chunk that the block made."""

from __future__ import annotations

from collections.abc import Iterator

from distcorr.errors import RunError
from distcorr.runtime.blocks import Output
from distcorr.runtime.files import Files
from distcorr.runtime.layout import BLOCKS, escape
from distcorr.runtime.lease import Lease
from distcorr.runtime.plan import Stage
from distcorr.runtime.schedule import Block
from distcorr.runtime.sealed import seal, unseal


def _key(stage: Stage, block: int | str) -> str:
    return f"{BLOCKS}/{escape(stage.name)}/{block}"


class Checkpoints:
    """The `Keeper` of a run that has a store."""

    def __init__(self, files: Files, lease: Lease) -> None:
        self.files, self._lease = files, lease
        self._earlier = set(files.names(BLOCKS))

    def saved(self, stage: Stage) -> Iterator[int]:
        names = self.files.names(_key(stage, "")) if escape(stage.name) in self._earlier else []
        blocks = [int(name) for name in names if name.isdecimal() and int(name) < stage.blocks]
        sound = self.files.each(lambda block: self._read(stage, block) is not None, blocks)
        return (block for block, is_sound in zip(blocks, sound, strict=True) if is_sound)

    def load(self, stage: Stage, block: int) -> Output:
        if (output := self._read(stage, block)) is None:
            raise RunError(f"{self.files.label}: {_key(stage, block)} was lost during the run. Run the same job again.")
        return output

    def save(self, finished: list[tuple[Block, Output]], spent: list[Block]) -> None:
        self._lease.check()
        self.files.each(lambda each: self._write(*each[0], each[1]), finished)
        self.files.each(lambda block: self.files.remove(_key(*block)), spent)

    def _read(self, stage: Stage, block: int) -> Output | None:
        sealed = unseal(self.files.read(_key(stage, block)))
        if sealed is None or sealed[0]["block"] != [stage.name, block]:
            return None
        return Output(sealed[1], tuple(sealed[0]["warnings"]))

    def _write(self, stage: Stage, block: int, output: Output) -> None:
        fields = {"block": [stage.name, block], "warnings": output.warnings}
        self.files.write(_key(stage, block), seal(fields, output.arrays), durable=False)
