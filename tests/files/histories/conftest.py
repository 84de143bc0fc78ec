from contextlib import contextmanager

import pytest

from apcopt.errors import listening


@pytest.fixture
def warned():
    """Gives a list that holds the warnings, without the other notices, once the block ends."""

    @contextmanager
    def warned():
        found = []
        with listening() as heard:
            yield found
        found += [message for message, is_warning in heard.items() if is_warning]

    return warned
