import { VENDOR_FOLDER } from "./sources.ts";

/** Services that many of Google's APIs import for their messages. */
const MIXINS = /^google\.(longrunning|iam\.v1|cloud\.location)$/;

/** Whether a file is a copy of someone else's. A folder that is part of its package, as in `acme.vendor.v1`, is no sign. */
export function isVendored(path: string, packageName: string): boolean {
  const parts = packageName.toLowerCase().split(".");
  return path.split("/").slice(0, -1).some((name) => VENDOR_FOLDER.test(name) && !parts.includes(name.toLowerCase()));
}

/** How far a file is from being the team's own. Of the files that declare services, the nearest are served. */
export function distanceOf(path: string, packageName: string): number {
  const byPackage = MIXINS.test(packageName) ? 2 : packageName.startsWith("google.") ? 1 : 0;
  return byPackage + (isVendored(path, packageName) ? 3 : 0);
}
