// A broker has the composer find a ring, and sends it.
await globalThis.withBrowser(async ({ page, look, sees, click, assert, settings }) => {
  await page.context().addCookies([{ name: "sep", value: settings.broker, url: settings.url }]);
  await page.goto(`${settings.url}/console/propose`);
  await click("button", "Suggest rings");
  await sees("a gives b Logos");
  await sees("d-wants");
  await look("suggestions");
  await click("button", "Put this ring in the form");
  await sees("It would be accepted");
  assert.equal(await page.locator(".notice").count(), 0);
  assert.equal(await page.getByLabel("Done by").filter({ visible: true }).inputValue(), "2026-02-20");
  await look("suggested");
  await click("button", "Send it");
  await click("link", "Revise");
  assert.equal(await page.getByLabel("Done by").filter({ visible: true }).inputValue(), "2026-02-20");
});
