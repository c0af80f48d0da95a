/**
 * Where a device keeps its secret and its reports: a list of texts that only grows. To bring the
 * client to another platform, implement these two methods. Both reject if the storage fails.
 */
export interface Memory {
  /** Every entry, in order. An empty list means a new device with its whole budget. */
  read(): Promise<string[]>;

  /**
   * Stores `entry` at `position`, which was the list's length when it was last read, and resolves
   * to true once the entry would survive a power cut. If another writer has taken that position,
   * it leaves the list as it is and resolves to false.
   */
  append(position: number, entry: string): Promise<boolean>;
}
