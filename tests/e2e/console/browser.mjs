// Starts Chromium, and hands it to the script that is appended to this one.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import axe from "axe-core";
import { chromium } from "playwright-core";

globalThis.withBrowser = async (visit) => {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium || command -v chromium-browser"]).toString().trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
  const complaints = [];
  page.on("console", (message) => message.text().includes("Content Security Policy") && complaints.push(message.text()));
  page.on("dialog", (dialog) => complaints.push(`a script ran: ${dialog.message()}`));

  // Checks that the page fits a phone as well as a desk, and that axe finds no barrier in it.
  const look = async (name) => {
    await page.evaluate(axe.source);
    for (const [device, width] of [["phone", 375], ["desk", 1280]]) {
      await page.setViewportSize({ width, height: 800 });
      assert.ok((await page.evaluate("document.documentElement.scrollWidth")) <= width, `${name} is wider than a ${device}`);
      const { violations } = await page.evaluate("axe.run({ preload: false })");
      assert.deepEqual(violations.map(({ id, nodes }) => `${name}: ${id} at ${nodes[0].target}`), []);
      if (process.env.SEP_SCREENSHOTS) {
        await page.screenshot({ path: `${process.env.SEP_SCREENSHOTS}/${name}-${device}.png`, fullPage: true });
      }
    }
  };
  const sees = (text) => page.getByText(text).filter({ visible: true }).first().waitFor();
  const click = async (role, name) => {
    await page.getByRole(role, { name }).first().click();
    await page.waitForLoadState();
  };
  try {
    await visit({ page, look, sees, click, assert, settings: JSON.parse(process.argv[1]) });
    assert.deepEqual(complaints, []);
  } finally {
    await browser.close();
  }
};
