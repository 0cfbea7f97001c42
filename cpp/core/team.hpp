// Threads for one kernel call. They start and end inside each parallel region, so nothing is left
// to break across fork and concurrent callers share no state. Tasks are cut by the problem alone,
// never by the thread count: that is what makes results the same bits at any count.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>

#include "core/simd.hpp"

namespace crossfill {

class Team {
 public:
  // Both run on the calling thread. `threads` gives the most to use, and is asked only by a job
  // large enough to share. `interrupt` runs now and then, and throws to stop the kernel.
  Team(std::function<int()> threads, std::function<void()> interrupt);

  // How many threads `tasks` tasks deserve, when together they cost about `cycles`.
  int workers(Index tasks, double cycles);

  // Calls work(task, worker) for each task, with worker < workers.
  void run(Index tasks, int workers, const std::function<void(Index, int)>& work);

  // Calls work(task, slot), then merge(slot) one at a time and in task order. A slot belongs to
  // one task from its work until its merge, and slot < slots(workers).
  void reduce(Index tasks, int workers, const std::function<void(Index, int)>& work,
              const std::function<void(int)>& merge);
  static int slots(int workers) { return workers == 1 ? 1 : workers + 1; }

  // Long loops call this from any thread. It throws once the kernel should stop.
  void check();

 private:
  using Clock = std::chrono::steady_clock;
  std::function<int()> ask_threads_;
  int threads_ = 0;
  std::function<void()> interrupt_;
  std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point polled_ = Clock::now();
  std::atomic<bool> stopping_{false};
};

}  // namespace crossfill
