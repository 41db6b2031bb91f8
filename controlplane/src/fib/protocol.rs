//! The control core's end of the feed.

use std::sync::Arc;

use config::Config;
use tables::DeviceId;

use super::feed::Feed;
use crate::isis::IsisRoutes;
use crate::protocol::{Changed, Context, Protocol};

#[derive(Default)]
pub(crate) struct Fib {
    feed: Arc<Feed>,
}

impl Fib {
    pub fn feed(&self) -> &Arc<Feed> {
        &self.feed
    }

    pub fn handle_routes(&self, config: &Config, routes: Arc<IsisRoutes>) {
        let wanted =
            |isis: &config::Isis| if isis.install_routes { routes } else { Arc::default() };
        self.feed.offer(config.isis.as_ref().map(wanted));
    }
}

impl Protocol for Fib {
    fn reconfigure(&mut self, _: &mut Context<'_>) -> Changed {
        Changed::ROUTES
    }

    fn handle_link(&mut self, _: &mut Context<'_>, _: DeviceId, up: bool) -> Changed {
        if up {
            self.feed.doubt();
        }
        Changed::empty()
    }

    fn handle_interfaces(&mut self, _: &mut Context<'_>) -> Changed {
        self.feed.doubt();
        Changed::empty()
    }
}
