import process from "node:process";

/** Milliseconds of CPU that this thread spends on `work`. Other tests and processes do not add to them. */
export async function cpuOf(work) {
  const before = process.threadCpuUsage();
  await work();
  const { user, system } = process.threadCpuUsage(before);
  return (user + system) / 1000;
}
