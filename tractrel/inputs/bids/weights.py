"""Which file holds the weights of a scan's streamlines."""

from collections.abc import Sequence

from tractrel.inputs.bids.choosing import (
    ACQUISITION,
    UNUSED_INPUT,
    Pairing,
    companions,
    prefer,
)
from tractrel.inputs.bids.kinds import WEIGHTS, BidsFile, same_label


def add_weights(pairing: Pairing, main: BidsFile, files: Sequence[BidsFile]) -> None:
    """Tractograms often have equally many streamlines, so a name must leave no doubt."""
    beside = [file for file in files if file.path.parent == main.path.parent]
    tractograms = [file for file in beside if file.kind == "tractogram"]

    def is_of_main(weights: BidsFile) -> bool:
        fitting = (each for each in tractograms if companions([weights], each, *ACQUISITION))
        owners = prefer(fitting, lambda each: _shared_entities(weights, each))
        return {_stem(each) for each in owners} == {_stem(main)}

    own = [file for file in beside if file.kind == WEIGHTS and is_of_main(file)]
    if len(own) == 1:
        pairing.take(WEIGHTS, own)
    elif own:
        pairing.scan.report(
            UNUSED_INPUT,
            f"{' and '.join(file.path.name for file in own)} would all do as its streamlines' "
            'weights, so none is used. List the others under "ignore" in a --bids-filter-file.',
        )


def _shared_entities(weights: BidsFile, tractogram: BidsFile) -> int:
    return sum(same_label(key, own, tractogram.get(key)) for key, own in weights.entities.items())


def _stem(file: BidsFile) -> str:
    """A copy in another format has its streamlines in the same order."""
    return file.path.name.removesuffix(file.entities["extension"])
