#include "core/team.hpp"

#include <algorithm>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <vector>

// CROSSFILL_PORTABLE builds on Linux what other systems get, so that it can be tested.
#if defined(__linux__) && !defined(CROSSFILL_PORTABLE)
#define CROSSFILL_AFFINITY
#include <pthread.h>
#include <sched.h>
#endif

namespace crossfill {
namespace {

constexpr double cycles_per_thread = 5e5;  // Several times the cost of starting one.
constexpr std::chrono::milliseconds poll_period{50};
struct Stopped {};

// Linux may queue a new thread behind its parent, and leave it there for longer than a kernel runs.
// Barring it from the parent's core for an instant moves it, and it is then as free as before. The
// thread must not have ended. If the system refuses, it stays where it is.
void move_off_this_core([[maybe_unused]] std::thread& thread) {
#ifdef CROSSFILL_AFFINITY
  cpu_set_t allowed;
  const int here = sched_getcpu();
  if (here < 0 || sched_getaffinity(0, sizeof allowed, &allowed) != 0) return;
  cpu_set_t others = allowed;
  CPU_CLR(here, &others);
  if (pthread_setaffinity_np(thread.native_handle(), sizeof others, &others) != 0) return;
  pthread_setaffinity_np(thread.native_handle(), sizeof allowed, &allowed);
#endif
}

}  // namespace

Team::Team(std::function<int()> threads, std::function<void()> interrupt)
    : ask_threads_(std::move(threads)), interrupt_(std::move(interrupt)) {}

int Team::workers(Index tasks, double cycles) {
  const double useful = std::min(double(tasks), cycles / cycles_per_thread);
  if (useful < 2) return 1;
  if (!threads_) threads_ = std::max(1, ask_threads_());
  return int(std::min(useful, double(threads_)));
}

void Team::check() {
  if (stopping_.load(std::memory_order_relaxed)) throw Stopped{};
  if (std::this_thread::get_id() != caller_ || Clock::now() - polled_ < poll_period) return;
  interrupt_();
  polled_ = Clock::now();
}

void Team::run(Index tasks, int workers, const std::function<void(Index, int)>& work) {
  std::atomic<Index> next{0};
  std::exception_ptr failure;
  const auto serve = [&](int worker) {
    try {
      for (Index task; (task = next.fetch_add(1)) < tasks;) {
        check();
        work(task, worker);
      }
    } catch (...) {
      if (!stopping_.exchange(true)) failure = std::current_exception();
    }
  };
  std::vector<std::thread> helpers;
  helpers.reserve(workers - 1);
  std::mutex starting;  // No helper ends while this is held.
  try {
    const std::lock_guard<std::mutex> lock(starting);
    for (int worker = 1; worker < workers; ++worker) {
      move_off_this_core(helpers.emplace_back([&, worker] {
        serve(worker);
        const std::lock_guard<std::mutex> started(starting);
      }));
    }
  } catch (const std::system_error&) {
    // The system has no more threads to give; those that started take every task.
  }
  serve(0);
  for (auto& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
}

void Team::reduce(Index tasks, int workers, const std::function<void(Index, int)>& work,
                  const std::function<void(int)>& merge) {
  const int count = slots(workers);
  std::vector<char> finished(count, false);
  Index merged = 0;
  std::mutex mutex;
  std::condition_variable freed;
  run(tasks, workers, [&](Index task, int) {
    std::unique_lock<std::mutex> lock(mutex);
    while (!freed.wait_for(lock, poll_period, [&] { return task < merged + count; })) check();
    lock.unlock();
    work(task, int(task % count));
    lock.lock();
    finished[task % count] = true;
    for (; finished[merged % count]; ++merged) {
      merge(int(merged % count));
      finished[merged % count] = false;
    }
    freed.notify_all();
  });
}

}  // namespace crossfill
