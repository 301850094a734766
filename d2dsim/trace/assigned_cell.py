"""The cell of a trace whose blocks were assigned. In its header, no link has a block yet."""

from collections.abc import Iterable

from msgspec.structs import replace

from d2dsim.trace.records import Admit, Header, Record, Sounding, Stage
from d2dsim.world.cell import Cell
from d2dsim.world.units import to_db, w_to_dbm


def assigned_cell(header: Header, records: Iterable[Record]) -> Cell:
    """The cell with each link on the block that it took, which is the only one that it ever has.

    In a snapshot, the links also have their channels there, and the blocks their lowered budgets.
    """
    links = {link.id: link for link in header.cell.links}
    blocks = {block.id: block for block in header.cell.blocks}
    is_snapshot = header.scenario.timeline is None
    for record in records:
        if type(record) is Admit and record.node in links and record.block in blocks:
            links[record.node] = replace(links[record.node], block=record.block)
        elif is_snapshot and type(record) is Sounding:
            channels = zip(record.links, record.gain, record.interference_w, strict=False)
            for link, gain, interference_w in channels:
                if link in links and gain > 0:
                    level_dbm = w_to_dbm(interference_w) if interference_w > 0 else None
                    links[link] = replace(
                        links[link], gain_db=to_db(gain), interference_dbm=level_dbm
                    )
        elif is_snapshot and type(record) is Stage and record.budget_w and record.block in blocks:
            blocks[record.block] = replace(blocks[record.block], budget_w=record.budget_w)
    filled = []
    for block in blocks.values():
        admitted = tuple(link.id for link in links.values() if link.block == block.id)
        filled.append(replace(block, links=admitted))
    return replace(header.cell, links=tuple(links.values()), blocks=tuple(filled))
