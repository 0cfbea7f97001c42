#include "source/scans.hpp"

namespace crossfill {

void transpose(const Groups& a, Index* starts, std::int32_t* members, void* values, Team& team) {
  constexpr Index piece = 1024;  // Entries whose indices are converted and checked together.
  constexpr Index ahead = 8;     // Entries between a prefetch and its use.
  constexpr Index least_entries = 1 << 20, entries_per_cursor = 64;  // Of a task.
  const Index length = a.members.length, entries = a.members.size();
  const Index wanted = ceil_div(entries + 1, std::max(least_entries, entries_per_cursor * length));
  const Index span = ceil_div(a.count(), wanted), tasks = ceil_div(a.count(), span);
  const int workers = team.workers(tasks, 8.0 * double(entries));
  Table<Index> cursors = Table<Index>::Zero(tasks, length);

  // Calls f(the task's cursor for the entry's member, the entry's line, the entry) on them all.
  const auto each_entry = [&](auto f) {
    team.run(tasks, workers, [&](Index task, int) {
      Index bounds[2], at[piece], *own = &cursors(task, 0);
      for (Index line = task * span; line < std::min(a.count(), (task + 1) * span); ++line) {
        a.bounds(line, 1, bounds);
        for (Index first = bounds[0]; first < bounds[1]; first += piece) {
          const Index count = std::min(piece, bounds[1] - first);
          a.members.read(first, count, at);
          for (Index k = 0; k < count; ++k) f(own[at[k]], line, first + k);
        }
      }
    });
  };
  each_entry([](Index& cursor, Index, Index) { ++cursor; });
  Index total = 0;
  for (Index j = 0; j < length; ++j) {
    starts[j] = total;
    for (Index task = 0; task < tasks; ++task) total += std::exchange(cursors(task, j), total);
  }
  starts[length] = total;
  if (total != entries) throw InputError("the sparse matrix's index pointer misses some entries.");
  a.values.visit([&](auto* given) {
    using T = std::decay_t<decltype(*given)>;
    each_entry([=, step = a.values.stride](Index& cursor, Index line, Index entry) {
      if (cursor == total) throw InputError("the source changed while it was read.");
      // Too many lines are being filled for the processor to foresee them.
      Stream(members, sizeof *members).fetch(cursor + ahead);
      Stream(values, sizeof(T)).fetch(cursor + ahead);
      members[cursor] = std::int32_t(line);
      static_cast<T*>(values)[cursor++] = given[entry * step];
    });
  });
}

}  // namespace crossfill
