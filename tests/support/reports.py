"""What several tests of reports share."""

from tests.study.running import own


def methods(**options):
    entries = (
        f"{{name:{name},callable:{own('near_truth')},options:{{{each}}}}}" for name, each in options.items()
    )
    return f"methods=[{','.join(entries)}]"
