"""Takes part in a chain with the official A2A client."""

import asyncio
import json
import sys
import uuid

import httpx
from a2a.client import A2ACardResolver, ClientConfig, create_client
from a2a.types import (
    GetTaskRequest,
    ListTasksRequest,
    SendMessageRequest,
    SubscribeToTaskRequest,
    TaskPushNotificationConfig,
    TaskState,
)
from a2a.utils.signing import InvalidSignaturesError, create_signature_verifier
from google.protobuf.json_format import MessageToDict, ParseDict
from jwt import PyJWKSet

settings = json.loads(sys.argv[1])


async def say(line):
    print(line, flush=True)
    await asyncio.to_thread(input)


def data(message):
    return MessageToDict(message.parts[1].data)


async def main():
    url = settings["url"]
    http = httpx.AsyncClient(headers={"Authorization": f"Bearer {settings['token']}"}, timeout=60)
    keys = PyJWKSet.from_dict((await http.get(f"{url}/.well-known/jwks.json")).json())
    verify = create_signature_verifier(lambda kid, _: keys[kid], ["EdDSA"])
    [agent] = (await http.get(f"{url}/api/v1/agents?capability=a+work")).json()["agents"]
    card = await A2ACardResolver(http, agent["url"]).get_agent_card(signature_verifier=verify)
    client = await create_client(url, ClientConfig(httpx_client=http, streaming=False), signature_verifier=verify)
    streams = await create_client(card, ClientConfig(httpx_client=http))

    async def send(*parts, **fields):
        message = {"messageId": str(uuid.uuid4()), "role": "ROLE_USER", "parts": list(parts), **fields}
        request = ParseDict({"message": message, "configuration": {"returnImmediately": True}}, SendMessageRequest())
        return await anext(client.send_message(request))

    [found] = data((await send({"text": "spare hours"})).message)["items"]
    task = (await send({"text": "A logo"}, {"data": {"capability": card.skills[-1].id}})).task
    await client.create_task_push_notification_config(TaskPushNotificationConfig(task_id=task.id, url=settings["push"], token="ours"))
    updates = streams.subscribe(SubscribeToTaskRequest(id=task.id))
    states = [(await anext(updates)).task.status.state]
    await say(task.metadata["sep"]["need_id"])

    proposed = (await anext(updates)).status_update.status
    confirm = {"action": "confirm", "terms_hash": data(proposed.message)["terms_hash"]}
    states += [proposed.state, (await send({"data": confirm}, taskId=task.id)).task.status.state]
    await say("confirmed")

    async for update in updates:
        if update.status_update.status.state == TaskState.TASK_STATE_WORKING:
            break
    states.append((await client.get_task(GetTaskRequest(id=task.id))).status.state)
    card.name = "Forged"
    try:
        verify(card)
    except InvalidSignaturesError:
        tasks = [task.id for task in (await client.list_tasks(ListTasksRequest())).tasks]
        findings = {"found": found["offering"]["id"], "states": [TaskState.Name(state) for state in states], "tasks": tasks}
        print(json.dumps(findings), flush=True)


asyncio.run(main())
