// Runs the items of a loop on several threads.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace splat::cpu {

// Threads sleep rather than spin, and the caller never waits for one to wake, because the cores
// are shared with the rest of the robot.
class ThreadPool {
 public:
  explicit ThreadPool(int threads) {
    for (int i = 1; i < threads; ++i) helpers_.emplace_back([this] { serve(); });
  }

  ~ThreadPool() {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    started_.notify_all();
    for (std::thread& helper : helpers_) helper.join();
  }

  int threads() const { return static_cast<int>(helpers_.size()) + 1; }

  // `work` must not throw.
  void for_each(int count, const std::function<void(int)>& work) {
    std::unique_lock lock(mutex_);
    work_ = &work;
    next_ = 0;
    count_ = unfinished_ = count;
    if (count > 1) started_.notify_all();
    take_items(lock);
    finished_.wait(lock, [this] { return unfinished_ == 0; });
  }

 private:
  void serve() {
    std::unique_lock lock(mutex_);
    while (!stopping_) {
      take_items(lock);
      started_.wait(lock, [this] { return stopping_ || next_ < count_; });
    }
  }

  void take_items(std::unique_lock<std::mutex>& lock) {
    while (next_ < count_) {
      const int item = next_++;
      lock.unlock();
      (*work_)(item);
      lock.lock();
      if (--unfinished_ == 0) finished_.notify_one();
    }
  }

  std::mutex mutex_;
  std::condition_variable started_, finished_;
  const std::function<void(int)>* work_ = nullptr;
  int next_ = 0, count_ = 0, unfinished_ = 0;
  bool stopping_ = false;
  std::vector<std::thread> helpers_;
};

}  // namespace splat::cpu
