// Two people list, agree a trade, fall out over it and finish it, with the console alone.
await globalThis.withBrowser(async ({ page, look, sees, click, assert, settings }) => {
  const become = async (party) => {
    await page.context().addCookies([{ name: "sep", value: settings.sessions[party], url: settings.url }]);
    await page.goto(`${settings.url}/console`);
  };
  const takeTurn = async (name, fill = async () => {}) => {
    await page.goto(`${settings.url}/console`);
    await click("link", name);
    await fill();
    await click("button", name);
    await sees("Done. It is in the log.");
  };
  const unfold = async (name) => {
    await page.locator("summary", { hasText: name }).click();
    return page.locator("details[open]");
  };

  await become("a");
  await click("link", "Listings");
  const offer = await unfold("Offer spare capacity");
  for (const [label, text] of [["Title", "Design time"], ["Description", "Logos"], ["Capabilities", "logo design, branding"], ["How much", "1,200"], ["Unit", "hours"]]) {
    await offer.getByLabel(label).fill(text);
  }
  await click("button", "List this offering");
  await sees("How much: write a number");
  await look("listing-refused");
  assert.equal(await offer.getByLabel("Capabilities").inputValue(), "logo design, branding");
  await offer.getByLabel("How much").fill("1200");
  await click("button", "List this offering");
  await sees("1200 hours");
  await look("listings");

  for (const party of ["a", "b"]) {
    await become(party);
    await look("your-turn");
    await click("link", "Confirm the terms");
    await sees("You give");
    await look("proposal");
    await click("button", "Confirm the terms");
    await sees("It will take effect once an approver agrees.");
    await become(`approver of ${party}`);
    await click("link", "Review");
    await click("button", "Approve");
  }

  await become("a");
  while (!(await page.getByRole("link", { name: "Start the work" }).count())) await page.reload();
  await takeTurn("Start the work");
  await takeTurn("Report the delivery");

  await become("b");
  await click("link", "Judge the delivery");
  const dispute = await unfold("Raise a dispute");
  await dispute.getByLabel("What it is about").selectOption("quality_mismatch");
  await dispute.getByLabel("What went wrong").fill("x".repeat(2001));
  await dispute.getByLabel("What would put it right").fill("The <b>blue</b> one");
  await click("button", "Raise a dispute");
  await sees("What went wrong: ");
  assert.equal(await dispute.getByLabel("What would put it right").inputValue(), "The <b>blue</b> one");
  await dispute.getByLabel("What went wrong").fill("The colours are wrong.");
  await look("dispute-refused");
  await click("button", "Raise a dispute");

  await become("a");
  await takeTurn("Make a statement", () => page.getByLabel("What you want to say").first().fill("They are as you asked."));
  await look("dispute");

  await become("b");
  await click("link", "Make a statement");
  await unfold("Concede the dispute");
  await click("button", "Concede the dispute");
  await page.goto(`${settings.url}/console`);
  while (!(await page.getByRole("link", { name: "Judge the delivery" }).count())) await page.reload();
  await takeTurn("Judge the delivery", () => page.getByLabel("Your judgement").selectOption("satisfied"));
  await look("completed");
});
