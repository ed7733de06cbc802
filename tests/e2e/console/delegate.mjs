// A person's own settings, an assistant's consent from start to end, and a broker's offer of a replacement.
await globalThis.withBrowser(async ({ page, look, sees, click, assert, settings }) => {
  const become = async (who) => {
    await page.context().addCookies([{ name: "sep", value: settings[who], url: settings.url }]);
    await page.goto(`${settings.url}/console`);
  };

  await become("broker");
  await click("link", "Offer a replacement");
  await page.getByLabel("The business that steps in").fill("d");
  await page.getByLabel("Its offering").fill("d-hours");
  await page.getByRole("group", { name: "receives instead" }).getByLabel("(b for c)").check();
  await click("button", "Offer a replacement");
  await sees("needs another provider");
  await page.getByRole("group", { name: "takes over" }).getByLabel("(c for a)").check();
  await look("restructure");
  await click("button", "Offer a replacement");
  await page.getByRole("status").waitFor();

  await become("owner");
  await click("link", "Settings");
  await page.getByLabel("Your time zone").selectOption("Asia/Kolkata");
  await click("button", "Save");
  await sees("Saved.");
  await click("link", "Attention");
  await click("link", "Accept the plan");
  await sees("2026-02-05 20:00 IST");
  await look("replacement");

  const back = `${settings.url}/health`;
  const registered = await page.request.post(`${settings.url}/oauth/register`, { data: { client_name: settings.markup, redirect_uris: [back] } });
  const query = new URLSearchParams({
    client_id: (await registered.json()).client_id,
    redirect_uri: back,
    response_type: "code",
    scope: "sep:discover sep:confirm",
    code_challenge: "x".repeat(43),
    code_challenge_method: "S256",
  });
  await page.goto(`${settings.url}/oauth/authorize?${query}`);
  await page.getByLabel("Report deliveries").check();
  await page.getByLabel("Let the exchange sign").check();
  await look("assistant");
  await click("button", "Allow");
  await page.waitForURL(/health\?code=/);

  await page.goto(`${settings.url}/console/settings`);
  assert.match(await page.locator("#consents").innerText(), /discover confirm execute Signed for/);
  await look("settings");
  await click("link", "Agents");
  await look("consents");
  await click("button", /^Revoke/);
  await sees("No application is connected.");
});
