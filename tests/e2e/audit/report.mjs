// A person reads an audit report from a file.
await globalThis.withBrowser(async ({ page, look, sees, assert, settings }) => {
  await page.goto(settings.page);
  const row = (text) => page.getByRole("row").filter({ hasText: text }).last().getByRole("cell").allTextContents();
  assert.deepEqual(await row("Net, to payees"), ["GBP", "Net, to payees", "", "299.00"]);
  assert.deepEqual((await row("agent.suspended")).slice(2), ["agent.suspended", "agent:bot@d", "agent:operator@sep-exchange"]);
  for (const words of ["its money is pretend", "No witness was asked", "No checkpoint covers the last one"]) await sees(words);
  await look("report");
});
