"""Takes part in a chain with the official MCP client, by HTTP or through `sep mcp`."""

import asyncio
import json
import sys

import httpx2
from mcp import Client, StdioServerParameters
from mcp.client.auth.extensions.client_credentials import ClientCredentialsOAuthProvider
from mcp.client.streamable_http import streamable_http_client

settings = json.loads(sys.argv[1])


class Memory:
    tokens = info = None

    async def get_tokens(self):
        return self.tokens

    async def set_tokens(self, tokens):
        self.tokens = tokens

    async def get_client_info(self):
        return self.info

    async def set_client_info(self, info):
        self.info = info


def server():
    if "command" in settings:
        return StdioServerParameters(command=settings["command"], args=settings["args"])
    url = settings["url"]
    auth = ClientCredentialsOAuthProvider(f"{url}/mcp", Memory(), settings["client_id"], settings["secret"], issuer=url)
    return streamable_http_client(f"{url}/mcp", http_client=httpx2.AsyncClient(auth=auth))


async def say(line):
    print(line, flush=True)
    await asyncio.to_thread(input)


async def main():
    async with Client(server(), mode=settings["mode"]) as client:

        async def call(tool, **arguments):
            result = await client.call_tool(tool, arguments)
            assert not result.is_error, result
            return result.structured_content["data"]

        tools = [tool.name for tool in (await client.list_tools()).tools]
        [found] = (await call("sep_discover_offerings", category="spare hours"))["items"]
        resource = await client.read_resource(f"sep://offering/{found['offering']['id']}")
        prompt = await client.get_prompt("propose_exchange", {"need": "a logo"})
        await say((await call("sep_request_a_hours", brief="A logo", your_offering="Legal review"))["id"])

        [chain] = (await call("sep_view_proposals"))["items"]
        answer = await call("sep_respond_to_proposal", chain_id=chain["id"], decision="confirm", terms_hash=chain["terms_hash"])
        await say("confirmed")

        findings = {
            "has_tools": {"sep_browse_offerings", "sep_register_offering", "sep_request_a_hours"} <= set(tools),
            "templates": len((await client.list_resource_templates()).resource_templates),
            "left": json.loads(resource.contents[0].text)["data"]["capacity"]["left"],
            "prompted": "a logo" in prompt.messages[0].content.text,
            "answer": answer["processing_status"],
            "status": (await call("sep_check_status", chain_id=chain["id"]))["status"],
        }
        print(json.dumps(findings), flush=True)


asyncio.run(main())
