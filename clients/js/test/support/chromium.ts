import { type BrowserContext, chromium } from "playwright-core";

/** The system's Chromium, keeping its storage in the folder `profile`. */
export function launch(profile: string): Promise<BrowserContext> {
  return chromium.launchPersistentContext(profile, {
    executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
    args: ["--disable-background-networking", "--disable-component-update"],
    chromiumSandbox: process.getuid?.() !== 0, // which root cannot have
    viewport: { width: 1440, height: 800 },
  });
}
