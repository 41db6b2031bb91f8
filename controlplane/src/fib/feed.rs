//! The routes on their way from the control core to the installer.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::isis::IsisRoutes;

/// What the installer has yet to act on.
#[derive(Default)]
pub(super) struct News {
    /// All the routes that the kernel is to have. `None` without IS-IS.
    pub routes: Option<Arc<IsisRoutes>>,
    /// The kernel may have removed routes by itself, as it does with a link or an address.
    pub is_in_doubt: bool,
    pub is_closed: bool,
    is_fresh: bool,
}

#[derive(Default)]
pub struct Feed {
    news: Mutex<News>,
    arrived: Condvar,
}

impl Feed {
    pub(crate) fn offer(&self, routes: Option<Arc<IsisRoutes>>) {
        self.tell(|news| news.routes = routes);
    }

    pub(crate) fn doubt(&self) {
        self.tell(|news| news.is_in_doubt = true);
    }

    /// Has the installer remove its routes, and end.
    pub fn close(&self) {
        self.tell(|news| news.is_closed = true);
    }

    /// Waits for something new, for `longest` at most.
    pub(super) fn take(&self, longest: Duration) -> News {
        let waited = self.arrived.wait_timeout_while(self.lock(), longest, |news| !news.is_fresh);
        let (mut news, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let rest = News { routes: news.routes.clone(), ..News::default() };
        std::mem::replace(&mut news, rest)
    }

    fn tell(&self, change: impl FnOnce(&mut News)) {
        let mut news = self.lock();
        change(&mut news);
        news.is_fresh = true;
        self.arrived.notify_one();
    }

    fn lock(&self) -> MutexGuard<'_, News> {
        self.news.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
