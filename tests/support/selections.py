"""What several tests of selections share."""

ROLES = {"time": "gap", "event": "event", "subject": "id"}


def kept(result):
    table = result.coefficients
    return set(zip(table["submodel"][table["selected"]], table["term"][table["selected"]], strict=True))
