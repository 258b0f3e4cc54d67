/** `-u`. Root binds the ports and reads the secrets, and then the process becomes the user permanently. */
import fs from "node:fs";
import path from "node:path";
import koffi from "koffi";
import { OperatorError, quote } from "../../base/errors.js";
import { libc } from "../../base/libc.js";

/** The first fields of `struct passwd`, which every system agrees on. */
const PASSWD = koffi.struct({ name: "char*", password: "char*", uid: "uint32_t", gid: "uint32_t" });
const getpwnam: (name: string) => unknown = libc.func("void* getpwnam(const char*)");
const getpwuid: (uid: number) => unknown = libc.func("void* getpwuid(uint32_t)");
const initgroups: (name: string, gid: number) => number = libc.func("int initgroups(const char*, uint32_t)");

const ROOT = 0;
const WRITABLE_BY_OTHERS = 0o022;
const STICKY = 0o1000;
const LINKS_MAX = 40;

interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
}

export class Identity {
  /** Undefined if the process does not change its user. */
  private readonly account: Account | undefined;

  /** As in memcached, the name is ignored unless the process runs as root. */
  constructor(name: string | undefined) {
    const account = name !== undefined && process.geteuid?.() === ROOT ? accountOf(name) : undefined;
    this.account = account?.uid === ROOT ? undefined : account;
    if (this.account === undefined) return;
    if (initgroups(this.account.name, this.account.gid) < 0) throw this.refusal("root may not change its groups");
    try {
      this.switchTo(this.account);
      // The workers will load their code as this user, so check that it can read the code.
      fs.closeSync(fs.openSync(new URL(import.meta.url), "r"));
    } catch {
      throw this.refusal("that user cannot read this program's files");
    } finally {
      this.switchTo({ uid: ROOT, gid: ROOT });
    }
  }

  async asUser<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    if (this.account === undefined) return work();
    this.switchTo(this.account);
    try {
      return await work();
    } finally {
      this.switchTo({ uid: ROOT, gid: ROOT });
    }
  }

  /**
   * Works on a file as the user, unless only root can write to its folder. So the default pool works wherever root
   * starts the server, and root never follows a link that somebody else could have put in its way.
   */
  async at<Result>(file: string, work: () => Result | Promise<Result>): Promise<Result> {
    return this.account !== undefined && isControlledByRoot(file) ? work() : this.asUser(work);
  }

  giveToUser(file: string): void {
    if (this.account && process.geteuid?.() === ROOT) fs.lchownSync(file, this.account.uid, this.account.gid);
  }

  becomeUser(): void {
    if (this.account === undefined) return;
    process.setgid?.(this.account.gid);
    process.setuid?.(this.account.uid);
  }

  private switchTo({ uid, gid }: Omit<Account, "name">): void {
    process.seteuid?.(ROOT);
    process.setegid?.(gid);
    process.seteuid?.(uid);
  }

  private refusal(reason: string): OperatorError {
    return new OperatorError(
      `cannot run as ${quote(this.account?.name ?? "")}: ${reason}`,
      "mend that, or leave out -u",
    );
  }
}

function accountOf(name: string): Account {
  const entry = getpwnam(name) ?? (/^\d{1,9}$/.test(name) ? getpwuid(Number(name)) : null);
  if (entry === null) throw new OperatorError(`there is no user ${quote(name)}`, "give -u a user of this host");
  return koffi.decode(entry, PASSWD) as Account;
}

/** Whether only root can change where the path leads. It resolves one component at a time, as the kernel does. */
function isControlledByRoot(file: string): boolean {
  const names = (path.isAbsolute(file) ? file : `${process.cwd()}/${file}`).split("/");
  let folder = "/";
  try {
    for (let links = 0; names.length > 0 && links <= LINKS_MAX; ) {
      const entry = path.join(folder, names.shift() as string);
      const found = fs.lstatSync(entry, { throwIfNoEntry: names.length > 0 });
      const { uid, mode } = fs.statSync(folder);
      // In a sticky folder such as /tmp, others can add names but not touch root's.
      const isShielded = (mode & STICKY) !== 0 && found?.uid === ROOT && names.length > 0;
      if (uid !== ROOT || ((mode & WRITABLE_BY_OTHERS) !== 0 && !isShielded)) return false;
      if (!found?.isSymbolicLink()) {
        folder = entry;
        continue;
      }
      const target = fs.readlinkSync(entry);
      names.unshift(...target.split("/"));
      if (path.isAbsolute(target)) folder = "/";
      links++;
    }
  } catch {
    return false;
  }
  return names.length === 0;
}
