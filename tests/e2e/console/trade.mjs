// From an empty exchange to a finished chain with a payment and a dispute, with the console alone.
import { createHmac } from "node:crypto";

function totp(seed, steps) {
  const bits = [...seed].map((letter) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(letter).toString(2).padStart(5, "0")).join("");
  const [key, time] = [Uint8Array.from(bits.match(/.{8}/g), (byte) => parseInt(byte, 2)), new DataView(new ArrayBuffer(8))];
  time.setUint32(4, Math.floor(Date.now() / 30_000) + steps);
  const digest = createHmac("sha1", key).update(time).digest();
  return String((digest.readUInt32BE(digest[19] & 15) & 0x7fffffff) % 1e6).padStart(6, "0");
}

await globalThis.withBrowser(async ({ page, look, sees, click, assert, settings }) => {
  const sessions = { operator: settings.operator };
  const become = async (login) => {
    await page.context().addCookies([{ name: "sep", value: sessions[login], url: settings.url }]);
    await page.goto(`${settings.url}/console`);
  };
  const fill = async (place, fields) => {
    for (const [label, text] of Object.entries(fields)) await place.getByLabel(label).fill(text);
  };
  const unfold = async (name) => {
    await page.locator("summary", { hasText: name }).first().click();
    return page.locator("details[open]");
  };
  const takeTurn = async (login, name, choose = async () => {}) => {
    await become(login);
    while (!(await page.getByRole("link", { name }).count())) await page.reload();
    await click("link", name);
    await choose();
    await click("button", name);
    await page.getByRole("status").waitFor();
  };
  const acceptInvitations = async () => {
    await sees("Each link works once");
    const links = await page.locator("input[readonly]").evaluateAll((inputs) => inputs.map((input) => input.value));
    for (const link of links) {
      const login = new URL(link).searchParams.get("agent").replace("agent:", "");
      await page.goto(link);
      const seed = await page.locator("#seed").innerText();
      const enter = async (name, text) => page.locator(`[name=${name}]`).fill(text);
      await enter("password", "correct horse battery");
      await enter("code", totp(seed, 0));
      await page.locator("button").click();
      await page.waitForLoadState();
      await page.goto(`${settings.url}/login`);
      for (const [name, text] of [["name", login], ["password", "correct horse battery"], ["code", totp(seed, 1)]]) await enter(name, text);
      await click("button", "Log in");
      await sees("What needs attention");
      sessions[login] = (await page.context().cookies()).find(({ name }) => name === "sep").value;
    }
  };

  const businesses = { studio: "Logo design", bakery: "Party catering", garage: "Van service" };
  for (const id of [...Object.keys(businesses), "matcher"]) {
    await become("operator");
    await click("link", "Agents");
    await fill(page, { "business's name": `The ${id}`, "Its id": id, "person's login": "owner" });
    if (id === "matcher") {
      await page.getByLabel("Role").selectOption("broker-owner");
    } else {
      await click("button", "Enrol and invite");
      await sees("Its approver's login name: a business that trades needs one");
      await fill(page, { "approver's login": "finance" });
    }
    await look("enrol");
    await click("button", "Enrol and invite");
    await acceptInvitations();
  }

  await become("owner@studio");
  await click("link", "Agents");
  await fill(page, { "person's login": "designer" });
  await page.getByLabel("Role").selectOption("trader");
  await click("button", "Invite");
  await look("invited");
  await acceptInvitations();
  await become("owner@studio");
  await page.goto(`${settings.url}/console/agents/agent:designer@studio`);
  await fill(page, { Currency: "gbp", "Most in one chain": "1,500" });
  await click("button", "Set these limits");
  await sees("Most in one chain: expected a decimal");
  await fill(page, { "Most in one chain": "1500.00" });
  await click("button", "Set these limits");
  await sees("1,500.00");
  await look("limits");

  for (const [id, title] of Object.entries(businesses)) {
    await become(`owner@${id}`);
    await click("link", "Listings");
    const offer = await unfold("Offer spare capacity");
    await fill(offer, { Title: title, Description: "Spare this month", Capabilities: title, "How much": "1,200", "Unit, such as": "hours" });
    await click("button", "List this offering");
    await sees("How much: write a number");
    assert.equal(await offer.getByLabel("Capabilities").inputValue(), title);
    await fill(offer, { "How much": "1200" });
    await click("button", "List this offering");
    await sees("1200 hours");
  }
  await fill(await unfold("Say what you need"), { Title: "A lunch", Description: "For twelve", Capabilities: "catering" });
  await click("button", "List this need");
  await sees("For twelve");
  await look("listings");

  await become("owner@matcher");
  await click("link", "Propose");
  const line = (number) => page.getByRole("group", { name: `Line ${number}` });
  const choose = async (number, label, words) => {
    const list = line(number).getByLabel(label);
    await list.selectOption(await list.locator("option", { hasText: words }).last().getAttribute("value"));
  };
  for (const [number, what, recipient] of [[1, "Logo", "The bakery"], [2, "catering", "needs A lunch"], [3, "Van", "The studio"]]) {
    await choose(number, "What", what);
    await choose(number, "For whom", recipient);
  }
  await fill(line(3), { Price: "120.00" });
  await fill(page, { "Currency of": "GBP", "chain's id": "swap" });
  await click("button", "Check it");
  await sees("Paid by: fill this in");
  await page.getByLabel("Paid by").selectOption("sandbox");
  await click("button", "Check it");
  await sees("It would be accepted");
  await look("composer");
  await click("button", "Send it");
  await click("link", "Revise");
  await fill(line(3), { Price: "99.00" });
  await click("button", "Send it");
  await sees("Chain revised");

  for (const id of Object.keys(businesses)) {
    await takeTurn(`owner@${id}`, "Confirm the terms", async () => {
      await sees("You give");
      await look("proposal");
    });
    await sees("It will take effect once an approver agrees.");
    await become(`finance@${id}`);
    await click("link", "Review");
    await click("button", "Approve");
  }
  for (const login of ["designer@studio", "owner@bakery", "owner@garage"]) {
    await takeTurn(login, "Start the work");
    await takeTurn(login, "Report the delivery");
  }

  await become("owner@bakery");
  await look("your-turn");
  await click("link", "Judge the delivery");
  const dispute = await unfold("Raise a dispute: 1200 hours of Logo design");
  await dispute.getByLabel("What it is about").selectOption("quality_mismatch");
  await fill(dispute, { "What went wrong": "x".repeat(2001), "What would put it right": "The <b>blue</b> one" });
  await click("button", "Raise a dispute");
  await sees("What went wrong: ");
  assert.equal(await dispute.getByLabel("What would put it right").inputValue(), "The <b>blue</b> one");
  await fill(dispute, { "What went wrong": "The colours are wrong." });
  await click("button", "Raise a dispute");
  await sees("Dispute: 1200 hours of Logo design");
  await takeTurn("designer@studio", "Make a statement", () => page.getByLabel("What you want to say").first().fill("They are as you asked."));
  await look("dispute");
  await become("owner@bakery");
  await click("link", "Make a statement");
  await unfold("Concede the dispute");
  await click("button", "Concede the dispute");
  await page.getByRole("status").waitFor();

  for (const login of ["owner@garage", "owner@studio"]) {
    await takeTurn(login, "Judge the delivery", () => page.getByLabel("Your judgement").selectOption("satisfied"));
  }
  while (!(await page.getByText("Chain completed").count())) await page.reload();
  await sees("Payment captured");
  await look("completed");

  await click("link", "Payments");
  const search = page.getByRole("search");
  await fill(search, { "Chain or participant": "GARAGE", From: "2026-02-05", To: "2026-02-05" });
  await click("button", "Search");
  assert.match(await page.locator(".facts").innerText(), /captured\s+99.00.GBP/i);
  await look("totals");
  await page.locator("tbody a").first().click();
  await sees("Payment captured");
  await look("payment");
  const payment = page.url();
  await page.goBack();
  await fill(search, { From: "2026-02-06", To: "" });
  await click("button", "Search");
  await sees("No payment matches.");
  await become("owner@bakery");
  assert.equal((await page.goto(payment)).status(), 404);
});
