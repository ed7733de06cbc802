"""A client for the `sep` exchange. It signs messages, renews tokens and retries whatever is safe to retry.

`sep_client.types` describes the results, and `sep_client.adapter` is for payment adapters.
"""

from ._client import Client
from ._errors import ChainEndedError, LogError, RateLimitedError, RefusedError, SepError, UnavailableError
from ._log import read_log
from ._trade import Trade

__all__ = [
    "ChainEndedError",
    "Client",
    "LogError",
    "RateLimitedError",
    "RefusedError",
    "SepError",
    "Trade",
    "UnavailableError",
    "read_log",
]
