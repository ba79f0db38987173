/** Hooks, signers and verifiers may answer at once; only a promise costs a trip through the event loop. */
export type MaybePromise<T> = T | PromiseLike<T>;

export function isPromise<T>(value: MaybePromise<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | undefined)?.then === 'function';
}

/** `next` of the value: at once, unless that has to be waited for. */
export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => U): MaybePromise<U> {
  return isPromise(value) ? Promise.resolve(value).then(next) : next(value);
}

/** A computation that yields each promise it must wait for. */
export type Task<T> = Generator<PromiseLike<unknown>, T, unknown>;

/** The `await` of a task: `const value = yield* settle(hook())`. */
export function* settle<T>(value: MaybePromise<T>): Task<T> {
  return isPromise(value) ? ((yield value) as T) : value;
}

/** Runs a task to its end, synchronously unless it yields. */
export function runTask<T>(task: Task<T>): T | Promise<T> {
  const follow = (step: IteratorResult<PromiseLike<unknown>, T>): T | Promise<T> =>
    step.done
      ? step.value
      : Promise.resolve(step.value).then(
          (value) => follow(task.next(value)),
          (error: unknown) => follow(task.throw(error)),
        );
  return follow(task.next());
}
