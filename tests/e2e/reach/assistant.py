"""Connects with nothing but a URL, as an assistant does, and trades with the official MCP client."""

import asyncio
import sys

import httpx2
from mcp import Client
from mcp.client.oauth import BrowserAuth
from mcp.client.streamable_http import streamable_http_client


async def open_url(url):
    """Hands the URL to the test, which plays the person at the browser."""
    print(url, flush=True)


async def main():
    auth = BrowserAuth("An assistant", open_url=open_url)
    async with Client(streamable_http_client(sys.argv[1], http_client=httpx2.AsyncClient(auth=auth))) as client:

        async def call(tool, **arguments):
            result = await client.call_tool(tool, arguments)
            assert not result.is_error, result
            return result.structured_content["data"]

        done = []
        while (await call("sep_check_status", chain_id="chain-1"))["status"] != "completed":
            for action in (await call("sep_list_todo"))["items"]:
                given = {name: action[name] for name in ("chain_id", "edge_id", "terms_hash") if name in action}
                chosen = {field["name"]: field["choices"][0] for field in action["fields"] if field["required"]}
                await call(f"sep_{action['action']}", **given, **chosen)
                done.append(action["action"])
            await asyncio.sleep(0.1)
        print(" ".join(sorted(done)), flush=True)


asyncio.run(main())
