//! System calls on a socket that belongs to a driver.

use std::ffi::c_int;
use std::io;
use std::os::fd::{BorrowedFd, RawFd};

/// Turns a system call's -1 into an error.
pub(super) fn outcome(status: isize) -> io::Result<usize> {
    status.try_into().map_err(|_| io::Error::last_os_error())
}

/// Integers, for which any bytes are valid.
pub(super) trait Word: Copy + Default {}
impl Word for u32 {}
impl Word for u64 {}

pub(super) struct Socket(RawFd);

impl Socket {
    /// # Safety
    /// `fd` stays open for as long as the result is used, but for its `inode`.
    pub unsafe fn borrow(fd: RawFd) -> Self {
        Self(fd)
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        // SAFETY: it is open for as long as `self` is used.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }

    /// What tells the socket from another that has got its descriptor since.
    pub fn inode(&self) -> Option<u64> {
        // SAFETY: it is plain data, for which zero is valid, and the kernel writes only that.
        unsafe {
            let mut status: libc::stat = std::mem::zeroed();
            (libc::fstat(self.0, &mut status) == 0).then_some(status.st_ino)
        }
    }

    pub fn set<T>(&self, level: c_int, name: c_int, value: &T) -> io::Result<()> {
        linux::socket_options::set(self.descriptor(), level, name, value)
    }

    pub fn get<T: Word, const N: usize>(&self, level: c_int, name: c_int) -> io::Result<[T; N]> {
        let (mut value, mut len) = ([T::default(); N], size_of::<[T; N]>() as libc::socklen_t);
        // SAFETY: the kernel writes at most `len` bytes, and any bytes are valid.
        let status =
            unsafe { libc::getsockopt(self.0, level, name, value.as_mut_ptr().cast(), &mut len) };
        outcome(status as isize).map(|_| value)
    }

    /// The index of the interface that a packet socket is bound to. It is -1 for good once that has
    /// been deleted, or has left the namespace.
    pub fn interface(&self) -> io::Result<c_int> {
        // SAFETY: it is plain data, for which zero is valid, and the kernel writes at most `len`.
        unsafe {
            let mut address: libc::sockaddr_ll = std::mem::zeroed();
            let mut len = size_of_val(&address) as libc::socklen_t;
            let status = libc::getsockname(self.0, (&raw mut address).cast(), &mut len);
            outcome(status as isize).map(|_| address.sll_ifindex)
        }
    }

    pub fn clear_error(&self) {
        let _ = self.get::<u32, 1>(libc::SOL_SOCKET, libc::SO_ERROR);
    }

    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let (start, len) = (buffer.as_mut_ptr().cast(), buffer.len());
        // SAFETY: the kernel writes at most `len` bytes.
        outcome(unsafe { libc::recv(self.0, start, len, libc::MSG_DONTWAIT) })
    }

    /// Has the kernel send from the socket's ring.
    pub fn flush(&self) -> io::Result<usize> {
        // SAFETY: nothing is read from the null buffer, whose length is zero.
        outcome(unsafe { libc::send(self.0, std::ptr::null(), 0, libc::MSG_DONTWAIT) })
    }
}
