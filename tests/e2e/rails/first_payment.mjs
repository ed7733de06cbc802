await globalThis.withBrowser(async ({ page, look, sees, click, settings }) => {
  const logInAs = async (cookie) => {
    const [name, value] = cookie.split("=");
    await page.context().addCookies([{ name, value, url: settings.url }]);
    await page.goto(`${settings.url}/console`);
  };

  await logInAs(settings.payee);
  await look("account-needed");
  await click("link", "Accounts");
  await sees("You cannot be paid yet");
  await look("accounts");
  await click("button", "Set up being paid");
  await click("link", "Continue");
  await click("button", "Agree and submit");
  await sees("You can be paid");

  await logInAs(settings.payer);
  await click("link", "Accounts");
  await click("button", "Set up paying");
  await look("leaving");
  await click("link", "Continue");
  await page.getByLabel("Card number").fill("4000002760003184");
  await click("button", "Save card");
  await sees("You can pay");

  // The adapter tries the card by itself first, which takes a moment.
  for (let tries = 0; tries < 100 && !(await page.getByText("Approve the payment").count()); tries++) {
    await page.waitForTimeout(200);
    await page.goto(`${settings.url}/console/chains/chain-1`);
  }
  await look("payment-to-approve");
  await click("link", "Approve the payment");
  await click("button", "Fail");
  await sees("has not approved");
  await click("link", "Try again");
  await click("button", "Complete");
  await sees("The money is reserved");
});
