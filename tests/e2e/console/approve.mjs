import { createHmac } from "node:crypto";

// What an authenticator app shows, so many half-minutes from now.
function code(seed, steps) {
  const bits = [...seed].map((letter) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(letter).toString(2).padStart(5, "0"));
  const key = Uint8Array.from(bits.join("").match(/.{8}/g), (byte) => parseInt(byte, 2));
  const counter = new DataView(new ArrayBuffer(8));
  counter.setUint32(4, Math.floor(Date.now() / 30000) + steps);
  const hash = createHmac("sha1", key).update(counter).digest();
  return String((hash.readUInt32BE(hash[19] & 15) & 0x7fffffff) % 1e6).padStart(6, "0");
}

await globalThis.withBrowser(async ({ page, look, sees, click, assert, settings }) => {
  const pressEnterOn = async (name) => {
    for (let presses = 0; (await page.evaluate("document.activeElement.textContent")) !== name; presses++) {
      assert.ok(presses < 40, `the keyboard does not reach ${name}`);
      await page.keyboard.press("Tab");
    }
    await page.keyboard.press("Enter");
  };
  const showsMarkupAsText = async () => {
    await sees(settings.markup);
    assert.equal(await page.locator("main img, main b").count(), 0);
  };

  await page.goto(settings.invitation);
  await look("setup");
  const seed = await page.textContent("#seed");
  await page.getByLabel("A new password").fill("correct horse battery");
  await page.getByLabel("The code that the app shows").fill(code(seed, 0));
  await click("button", "Set up my login");
  await sees("Your login is ready");

  await page.goto(settings.url);
  await look("login");
  await page.getByLabel("Name").focus();
  await page.keyboard.type("approver@c");
  for (const typed of ["correct horse battery", code(seed, 1)]) {
    await page.keyboard.press("Tab");
    await page.keyboard.type(typed);
  }
  await page.keyboard.press("Enter");
  await sees("What needs attention");
  await page.waitForLoadState();
  await pressEnterOn("Review: chain confirmation");
  await sees("You give");
  await page.waitForLoadState();
  await sees("299.00");
  await showsMarkupAsText();
  await pressEnterOn("Approve");
  await sees("Approved.");
  assert.equal(await page.textContent("h1"), "chain-1 Committed");
  await showsMarkupAsText();
  await click("link", "Earlier");
  await sees("as it was");

  const back = `${settings.url.replace("127.0.0.1", "localhost")}/health`;
  const pkce = `code_challenge=${"a".repeat(43)}&code_challenge_method=S256`;
  await page.goto(`${settings.url}/oauth/authorize?response_type=code&client_id=app&redirect_uri=${back}&${pkce}`);
  await showsMarkupAsText();
  await look("consent");
  await click("button", "Allow");
  await page.waitForURL(`${back}?code=*`);
});
