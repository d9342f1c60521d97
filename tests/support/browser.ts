import { delimiter } from "node:path";

function findChromium() {
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter);
  const candidates = folders.flatMap((folder) =>
    ["chromium", "chromium-browser", "google-chrome"].map((name) => `${folder}/${name}`)
  );
  const found = Deno.env.get("CHROMIUM_PATH") ?? candidates.find((path) => {
    try {
      return Deno.statSync(path).isFile;
    } catch {
      return false;
    }
  });
  if (!found && Deno.env.get("TENON_TEST_REQUIRE_SERVERS")) {
    throw new Error("Chromium must be installed: CI skips no test");
  }
  return found;
}

const executablePath = findChromium();

/** Registers a test that gets a page in headless Chromium. It fails if the page asks for anything but loopback. */
export function testInBrowser(name, body) {
  Deno.test({
    name: executablePath ? name : `${name} (needs Chromium)`,
    ignore: !executablePath,
    async fn(t) {
      const { chromium } = await import("playwright-core");
      const args = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
      ];
      await using browser = await chromium.launch({ executablePath, args });
      const page = await browser.newPage();
      const outside = [];
      await page.route((url) => url.protocol.startsWith("http") && url.hostname !== "127.0.0.1", (route) => {
        outside.push(route.request().url());
        return route.abort();
      });
      await body(page, t);
      if (outside.length > 0) throw new Error(`The page asked for ${outside.join(", ")}`);
    },
  });
}
